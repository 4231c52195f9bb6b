"""Total variation on a grid."""
