"""Parameters times protocols times seeds, on this machine's cores or a cluster's."""
