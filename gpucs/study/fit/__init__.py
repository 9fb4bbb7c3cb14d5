"""`fit`: a model in the form of `curve_fit`, fitted to many data sets, with standard errors."""
