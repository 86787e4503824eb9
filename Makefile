PYTHON ?= python3
PORT ?= 9092

.PHONY: broker
broker:
	@$(PYTHON) -m tools.broker $(PORT)
