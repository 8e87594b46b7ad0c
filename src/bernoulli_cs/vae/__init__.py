"""The VAE: plain torch networks, with Lightning training beside them."""
