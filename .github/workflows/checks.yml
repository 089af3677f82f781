name: checks

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: checks-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    name: ${{ matrix.steps }}
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        # Each entry is a job, which runs these steps of .ci/run.
        steps: [lint pins, tests, released, hostile newest conda, oldest_whole, portable, book]
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
          fetch-depth: 0  # make check-released reads the released commits
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - uses: mamba-org/setup-micromamba@v2
        if: contains(matrix.steps, 'conda')
      - name: Fetch the Labyrinth data
        if: matrix.steps == 'tests' || matrix.steps == 'portable'
        run: make data
      - name: Run the checks
        run: bash .ci/run ${{ matrix.steps }}
        env:
          DATA: data/Data_Indoor_UWB.txt
          # The other outside data cannot be fetched, so its tests skip and say why.
          WITHOUT_SHARED_DATA: "true"
