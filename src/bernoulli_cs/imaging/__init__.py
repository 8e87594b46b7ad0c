"""From settings to coherences, masks and reconstructions."""
