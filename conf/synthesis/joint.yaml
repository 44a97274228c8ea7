# The certificate's inequality as one sparse LMI: tighter than `multipliers`, and costlier.
_target_: coopexp.synthesis.joint
