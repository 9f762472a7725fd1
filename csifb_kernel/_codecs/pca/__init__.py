"""The method of Nerini and others: PCA, DFT pruning, greedy bit allocation, k-means codewords."""
