"""Trains the network. Only this package needs PyTorch."""
