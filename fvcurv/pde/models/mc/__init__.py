"""Mean curvature on a grid."""
