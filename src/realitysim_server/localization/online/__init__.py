"""Online localization: frame by frame, from past frames only, and together with teammates."""
