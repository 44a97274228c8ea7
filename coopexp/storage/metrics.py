"""The names of the metrics that coopexp reports. A user's stage cannot take them."""

SIZES = ("estimators", "max_order", "edges", "links")
DESIGN = ("gamma", "omega", "level", "max_gain", "leak", "input_leak", "control_level")
# What is found out about a design, and does not hold for another.
FINDINGS = (
    *("true_level", "central_level", "decay_rate", "error_energy", "energy_bound"),
    *("deployed_energy", "energy_growth", "remaining_error", "remaining_error_ideal"),
    *("least_level", "excess", "rms_error", "kalman_rms_error"),
    *("hinf_norm", "filtered_rms_error", "kalman_filtered_rms_error"),
    *("control_rms", "lqg_rms", "control_energy", "control_energy_bound", "control_saturation"),
    *("deployed_control_energy", "deployed_control_saturation"),
    *("innovation_rms", "innovation_share", "innovation_correlation"),
    *("uncorrected_rms", "state_error_rms"),
    *("growth_rate", "longest_period", "longest_delay"),
)
REPORTED = (*SIZES, *DESIGN, *FINDINGS, "synthesis_seconds")


class Metrics(dict[str, float | None]):
    """Numbers that one of coopexp's own stages reports."""
