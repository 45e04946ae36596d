"""What corrects the inertial solution, one file per aid."""
