"""How large a reconstruction's error is, without the truth."""
