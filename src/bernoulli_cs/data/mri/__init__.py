"""MRI files. Only samples and geometry are read from them: never a header's patient details."""
