.PHONY: chapter
export OMP_NUM_THREADS = 1
export LABYRINTH_DATA := $(abspath $(or $(DATA),data/Data_Indoor_UWB.txt))
chapter: ## Execute one chapter alone: make chapter NAME=04_sigma_points
	@.venv/bin/python tools/chapter.py --force "$(NAME)"
