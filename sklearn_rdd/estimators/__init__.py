"""scikit-learn's face: parameters, a short `fit`, and the result as fitted attributes."""
