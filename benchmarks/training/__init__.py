"""The parts of ``fit_trained.py``: scenes, noisy examples, the model in PyTorch, its optimiser."""
