"""Trains the network and fits the Gaussian fitness. Only the training needs PyTorch."""
