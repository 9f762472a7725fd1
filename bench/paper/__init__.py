"""Does `pca` reproduce the paper?"""
