"""Writing logic trees: new ones, and the non-ergodic twin of an ergodic one."""
