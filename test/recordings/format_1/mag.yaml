# ins-aided calibrate-mag. The planar fit is good: it covers 100% of the circle and leaves the field's direction uncertain by 0.0°.
/**:
  ros__parameters:
    mag.hard_iron_t: [6.149e-07, -1.328e-07, 6.2e-09]
    mag.soft_iron: [1.000194, -0.000268, -3.0e-06, -0.000275, 0.999609, 3.0e-06, -0.013496, 0.003118, 1.000197]
