"""The engine for notebooks and scripts, in the manner of scikit-learn."""
