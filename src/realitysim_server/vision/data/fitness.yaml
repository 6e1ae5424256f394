ball:
  cutoff: 0.1
  confidence: {mean: 1.0, deviation: 0.25}
  above_boundary: {mean: 0.0, deviation: 0.05}
  ball_color: {mean: 1.0, deviation: 0.403}
  carpet_or_white_below: {mean: 1.0, deviation: 0.463}
  circle_deviation: {mean: 0.0, deviation: 0.637}
  height: {mean: 0.0, deviation: 0.3}
  distance_discrepancy: {mean: 0.0, deviation: 0.3}
  off_field: {mean: 0.0, deviation: 1.0}
  velocity: {mean: 0.0, deviation: 4.0}
orange_ball:
  cutoff: 0.1
  confidence: {mean: 1.0, deviation: 0.25}
  above_boundary: {mean: 0.0, deviation: 0.05}
  ball_color: {mean: 1.0, deviation: 0.3}
  carpet_or_white_below: {mean: 1.0, deviation: 0.3}
  circle_deviation: {mean: 0.0, deviation: 0.559}
  height: {mean: 0.0, deviation: 0.308}
  distance_discrepancy: {mean: 0.0, deviation: 0.334}
  off_field: {mean: 0.0, deviation: 1.0}
  velocity: {mean: 0.0, deviation: 4.0}
robot:
  cutoff: 0.1
  confidence: {mean: 1.0, deviation: 0.25}
  above_boundary: {mean: 0.0, deviation: 0.05}
  width_over_height: {mean: 0.567, deviation: 0.538}
  height_over_width: {mean: 1.91, deviation: 1.49}
  jersey_color: {mean: 1.0, deviation: 1.19}
  plain_below_jersey: {mean: 1.0, deviation: 0.3}
  robot_colors: {mean: 1.0, deviation: 0.3}
  distance_by_width: {mean: 0.0, deviation: 0.66}
  distance_by_height: {mean: 0.0, deviation: 0.458}
  chest_height: {mean: 0.0, deviation: 0.318}
penalty_mark:
  cutoff: 0.1
  confidence: {mean: 1.0, deviation: 0.25}
  above_boundary: {mean: 0.0, deviation: 0.05}
  carpet_in_octant_1: {mean: 1.0, deviation: 0.781}
  carpet_in_octant_2: {mean: 1.0, deviation: 0.784}
  carpet_in_octant_3: {mean: 1.0, deviation: 0.85}
  carpet_in_octant_4: {mean: 1.0, deviation: 0.859}
  carpet_in_octant_5: {mean: 1.0, deviation: 0.911}
  carpet_in_octant_6: {mean: 1.0, deviation: 0.825}
  carpet_in_octant_7: {mean: 1.0, deviation: 0.685}
  carpet_in_octant_8: {mean: 1.0, deviation: 0.679}
  mark_width: {mean: 0.0, deviation: 0.7}
  mark_height: {mean: 0.0, deviation: 0.7}
  off_known_mark: {mean: 0.0, deviation: 0.3}
goal_post:
  cutoff: 0.1
  confidence: {mean: 1.0, deviation: 0.25}
  above_boundary: {mean: 0.0, deviation: 0.05}
