# From the root of the checkout:
#   conda env create -f environment.yml
#   conda activate polynomial-ukf
#   make figures
name: polynomial-ukf
channels:
  - conda-forge
variables:
  # This marks the environment as one that make may use and install into, whatever its name.
  POLYNOMIAL_UKF_ENVIRONMENT: "1"
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - -c constraints.txt
      - -e .[notebooks]
      - filterpy==2.0.0
      - ipykernel==7.4.0
      - jupyterlab==4.7.0
      - jupytext==1.19.8
      - loky==3.7.0
      - matplotlib==3.11.2
      - nbval==0.11.0
      - numpy==2.4.6
      - pandas==3.1.2
      - papermill==2.7.0
      - pyyaml==6.0.5
      - scipy==1.17.1
      - sympy==1.14.0
      - tqdm==4.70.2
