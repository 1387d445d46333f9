"""The thresholds of the search. Work is counted as in `popsdp.work`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchSettings:
    default_seconds: float = 60.0
    first_seconds: float = 600.0
    """The default limit is for strengthening a bound. The first relaxation may take this long."""
    second_interrupt: float = 2.0
    """A Ctrl-C within this many seconds of the last is a second one, even if another solve has begun."""
    optimism: float = 2.0
    """A relaxation that was asked for by order is tried unless it plainly needs this many times the limit."""

    comfortable_share: float = 0.2
    """A relaxation that would take more than this share of the work left is preceded by lighter ones."""
    quick_work: float = 0.1
    """A relaxation this quick is taken without compiling those of higher orders to compare."""
    idle_factor: float = 4.0
    """Each step in a row that gains little makes its order's next one count this many times as dear."""
    near_gap: float = 30.0
    """An order goes on first if it leaves little of the gap, or at most this multiple of the allowed one."""
    first_merge: float = 0.8
    """Above order 1, cliques first grow by just enough to leave this share of them."""
    urgent_share: float = 0.5
    """A relaxation that suits the problem's shape goes first if it takes at most this share of the work."""
    usual_iterations: int = 20
    most_iterations: int = 100
    """A forecast is for the first number of iterations. A solve is charged for up to the second."""
    orders_without_gain: int = 3
    merged_excess: float = 3.0
    """Merged cliques replace a dear step of wider multipliers if their work is under this multiple of its."""
    misfits_in_a_row: int = 4
    small_block: int = 15
    """A relaxation that is slow only for the number of such blocks has no much lighter variant."""
    solver_error: float = 1e-9
    finest_tolerance: float = 1e-11
    objective_error: float = 1e-8
    """A solver aims at this error in the user's objective, with a tolerance between the two above."""
    cutoff_margin: float = 0.01
    """A box from the incumbent keeps it this far inside, so that the solver has an interior."""

    head_start: float = 0.5
    """The hierarchy has this much work to itself, since most small problems close within it."""
    dear_share: float = 0.3
    """The tree goes before a first relaxation that would take more than this share of all the work."""
    dear_with_integers: float = 0.5
    """Or more than this work, if the problem has integers: a relaxation seldom closes such a gap."""
    tree_ratios: tuple[float, float, float] = (0.3, 1.0, 8.0)
    """The tree's work for each unit of the hierarchy's, when it is far behind, level, or ahead."""
    level_with_integers: float = 3.0
    before_first_share: float = 0.15
    dearest_first: float = 20.0
    """Before a first relaxation of high degree and less work, the tree gets that share of what is left."""
    tree_ratio_with_curves: float = 20.0
    longest_turn: float = 0.5

    cheap_entries: int = 20_000
    """An SDP up to this size is solved again, regularized, to get a proof."""
    regularizations: tuple[float, ...] = (1e-11, 1e-9, 1e-7)
    first_regularization: float = 4e-12
    """A larger SDP is solved only once, so it gets this much from the start."""
    first_points_share: float = 0.08
    """While no point is known, a solver leaves this share of the time for finding one."""
    brief_search: float = 0.1
    thorough_search: float = 1.0
    """The work for finding points. While a stronger bound may follow, a gap is likely the bound's fault."""

    raising_from: float = 0.04
    raising_gap: float = 0.1
    """Cores go first if order 2 takes at least that work and the gap is below this, or if it does not fit."""
    raising_growth: float = 1.5
    least_raising: float = 0.3
    """A round adds cores for that multiple of the last round's work, or for this much."""
    mismatch_share: float = 0.8
    least_price: float = 1e-5
    """A constraint binds if its multiplier is at least this share of the largest."""
    tiny_core: int = 4
    small_core: int = 6
    """A core up to the first size costs next to nothing, and the sizes up to the second count as equal."""
    largest_core: int = 24
    poor_round: float = 0.05
    poor_rounds: int = 2
    """Cores lose their priority after this many rounds in a row that each close less than that share of the
    gap, and end after twice as many."""
    raised_tolerance: float = 1e-7
    core_work: float = 0.4
    cube_work: float = 1.3e-10
    most_divisor_degree: int = 8

    certified_locally_from: int = 200
    """With fewer variables than this, the SDP of order 1 takes no time worth saving."""
    staircase_share: float = 0.7
    least_factorizations: int = 8
    """Local multipliers may take that share of the work, and are tried only if it pays for this many."""
    descent_accuracy: float = 1e-4
    slacks: tuple[float, ...] = (0.005, 0.5)
    """As shares of the gap that is allowed: what a last step may gain, and what a proof may cost, in turn."""
    spare_slack: float = 1.05
    lifted_accuracy: float = 1e-6
    """A lifted descent ends when a step gains this share of what the last bound lost."""
    staircase_gap: float = 0.02
    """The rank stops rising once it can close no more than this share of the gap."""
    ranks_at_once: int = 3
    highest_rank: int = 24

    undercut: float = 1e-6
    """A point feasible to a tolerance may lie this far under a true bound, in the objective's scale."""
    stalled_gap: float = 1e-4
    far_out: float = 1e9
    """A descent that passes this along an open direction is taken to go on for ever."""

    curve_share: float = 0.1
    most_curve_work: float = 1.5
    """While no bound is proved, the search for an unbounded curve gets that share of the work, up to this."""
    guess_work: float = 3e-5
    most_escape_axes: int = 20
    highest_root: int = 100
    escape_reaches: tuple[float, ...] = (1e3, 1e6, 1e3, 1e6, 1e9)
    """The descents that look for a curve may go this far, as a multiple of a feasible point's size."""
    wide_range: float = 30.0
    """A range is wide if it reaches this many times as far as the best point."""
    largest_exterior: int = 100
    largest_rival_exterior: int = 20
    """A box is derived for at most that many variables, or this many while a proved bound may still rise."""
    exterior_share: float = 0.5
    exterior_most: float = 0.15
    """It gets that share of the main search's work, up to this share of the limit, until that ends."""
    interior_ratio: float = 3.0
    """A derived box gets this multiple of the main search's work, which goes on in case it scales badly."""
    proving_work: float = 1.0
    """If an estimate has closed the gap, each case of its proof gets only this much work."""
    try_share: float = 0.05
    least_try: float = 1.0
    """One exterior gets that share of the limit, or this much work."""
    first_try: float = 0.25
    """The first that is not homogenized gets this share, since a larger radius often makes the proof easy."""
    homogenized_first: float = 0.3
    """The homogenized exterior has this much work to itself: it succeeds or fails soon."""
    linear_try: float = 2.0
    most_linear_ends: int = 30
    most_linear_terms: int = 4000
    """LPs get that much work to bound at most so many variables, in a problem of at most so many terms."""
    tight_reach_work: float = 0.2
    product_rounds: int = 4
    products_at_once: int = 30
    """They seek each end with so many rounds of so many cuts. Past that work, any finite end will do."""
    radius_margin: float = 1.4
    radius_growth: float = 4.0
    most_radii: int = 5
    undecided_radii: int = 1
    """After an exterior with neither a proof nor a low point, this many larger ones are tried."""
    flat_leading_form: float = 1e-7
    at_infinity: float = 0.1
    """A leading form under that share of its coefficients has a zero, if 1 / distance is under this."""

    compile_work: float = 0.01
    entry_work: float = 1e-6
    template_tolerance: float = 1e-7
    """An instance of a template is solved only as accurately as a closed gap needs."""
    lighter_template: float = 0.7
    """A weaker template is tried first if it has less than this share of the standard one's moments."""
    most_templates: int = 32


SEARCH = SearchSettings()
