"""Total generalised variation on a grid."""
