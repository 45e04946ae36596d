"""Judging the sensors: who contradicts whom, who is left out, and whether the pose can be trusted."""
