"""The conditions under which a setting has an effect, each with the warning if it is not met.

A condition is asked of `point`, the `Settings` of one combination of a study's swept values.
"""

from sionna_hcb.arrays.array import Array
from sionna_hcb.study.searches import by_name, finds_beams, takes_budget, takes_ports
from sionna_hcb.study.settings.declaration import Need

# Arrays and design
A_DESIGN = Need(
    lambda point: isinstance(point.tx, Array) or isinstance(point.rx, Array),
    "both codebooks are given, and keep their own design",
)
A_SECTOR = Need(lambda point: A_DESIGN.holds(point) or point.traits.places_paths, A_DESIGN.cause)
PHASE_SHIFTERS = Need(
    lambda point: str(point.practical).lower() != "none", "ideal beams have no phase shifters"
)

# The channel
OWN_RAYS = Need(lambda point: point.traits.places_paths, "it is Saleh-Valenzuela's")
A_CDL = Need(lambda point: point.traits.is_cdl, "only CDL channels have it")
A_38901_NAME = Need(lambda point: point.traits.is_38901, "only the named 38.901 channels have it")
A_CARRIER = Need(
    lambda point: point.traits.is_38901 or (point.name and (point.distance or point.bandwidth)),
    "only the named 38.901 channels have it, and Saleh-Valenzuela with a distance or a bandwidth",
)
A_DISTANCE = Need(lambda point: point.distance is not None, "give a distance (--distance)")
A_BANDWIDTH = Need(lambda point: point.has_bandwidth, "give a bandwidth (--bandwidth)")
DELAYS = Need(lambda point: point.num_delays is not None, "give num_delays (--delays)")
NO_FILE = Need(
    lambda point: not point.traits.is_stored, "stored channels have their own subcarriers"
)
NO_GRID = Need(
    lambda point: not point.has_grid, "a model's coded link has a resource grid of its own"
)
TIME_STEPS = Need(lambda point: point.names_a_link, "users move only with qam or coderate")
A_STATION = Need(
    lambda point: (
        point.traits.is_38901
        or point.num_users > 1
        or point.azimuth is not None
        or point.zenith is not None
    ),
    "swap the arrays",
)
A_FILE = Need(lambda point: point.traits.is_stored, "no file is read")
AN_OWN_MODEL = Need(lambda point: point.traits.is_users_model, "only a model of your own takes it")

# Training
A_BUDGET = Need(
    lambda point: any(map(takes_budget, point.named_searches.values())),
    "no search takes it; add a method, or planned, adaptive or compressive without a number",
)
A_SEARCH = Need(
    lambda point: any(map(finds_beams, by_name(point.searches).values())),
    "there is no search for beams",
)
A_MADE_SEARCH = Need(
    lambda point: any(map(takes_ports, point.named_searches.values())),
    "a ready search keeps its own, and an estimator uses every chain",
)

# The link
A_COHERENCE = Need(
    lambda point: point.coherence is not None, "give coherence (--coherence) for a net rate"
)
USERS = Need(lambda point: point.num_users > 1, "it serves several users; give num_users (--users)")
