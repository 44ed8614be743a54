"""The certificate of a sparse precision matrix less a low-rank part."""
