"""The side constraints of the location model, one in each file. `rule.py` says what each must give."""
