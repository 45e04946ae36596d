# A base that can drive sideways but stays on the ground, as on mecanum wheels.
/**:
  ros__parameters:
    vehicle:
      axle_sigma_m: 0.4
      slip_gain: 0.0
      pitch_gain: 0.0
      # Skid steering drags the wheels, and moves the point about which the robot turns by a part of its wheelbase.
      skid_m: 0.15
      sideways: true
