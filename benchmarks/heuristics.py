"""The engine's heuristics, each with a function and the C at its head that switches it off."""

_NO, _NOTHING = "return 0;", "return;"
_NO_CHANGE_OF_TARGETS = "alm_fill(newton->bound_count, 0, newton->trial.gaps); return;"

HEURISTICS = {
    "filter": ("passes_filter", _NO),
    "second_order_corrections": ("correct_step", _NO),
    "nonmonotone_merit": ("lowers_merit", "alm_forget_merits(newton);"),
    "recovery": ("alm_recover", _NO),
    "raising_the_barrier": ("backs_off", _NO),
    "mehrotra": ("aim_at_curvature", _NO_CHANGE_OF_TARGETS),
    "gondzio": ("aim_at_outliers", _NO_CHANGE_OF_TARGETS),
    "restoration": ("needs_restoration", _NO),
    "relaxing_the_penalty": ("relax_penalty", _NOTHING),
    "extrapolation": ("extrapolate_estimates", _NOTHING),
    "easing_for_accuracy": ("alm_ease_penalty_for_accuracy", _NO),
    "heavy_barrier": ("is_barrier_too_heavy", _NO),
    "headway": ("has_made_headway", _NO),
    "held_off": ("alm_is_held_off_by_barrier", _NO),
    "path_of_kinks": ("is_off_the_path", _NO),
    "lifting_kinks": ("lift_auxiliaries", _NOTHING),
    "following_fixed_variables": ("alm_follow_fixed_variables", _NO),
    "refitting": ("alm_refit", _NO),
    "overestimates": ("measure_overestimate", "return 1;"),
    "rescaling": ("alm_rescale", "if (!takes_all) return 0;"),
    "probes": ("probe_model", _NOTHING),
    "cancelled_entries": (
        "find_cancelled_entries",
        "alm_session *own = fit->session;"
        "alm_fill(own->problem->jacobian_starts[own->m + 1], 1, own->entry_mask); return;",
    ),
    **{
        f"attempt_{k}": (
            "begin_cold",
            f"if (number == {k}) {{ newton->state.attempt.number = {k}; return 0; }}",
        )
        for k in range(2, 6)
    },
    "descent": ("begin_descent", _NO),
    "least_squares": ("begin_squares", _NO),
    "geodesic_acceleration": ("alm_bend_step", _NO),
    "refitting_degenerate_fits": ("alm_has_degenerated", _NO),
}
