"""The error state, its propagation, the update and the smoother: Kalman maths that knows no sensor."""
