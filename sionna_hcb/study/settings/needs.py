"""The cases in which a setting has an effect. Each asks the settings of one point of a study."""

from sionna_hcb.arrays.array import Array
from sionna_hcb.study.searches import by_name, finds_beams, takes_budget, takes_ports
from sionna_hcb.study.settings.declaration import Need

A_DESIGN = Need(
    lambda s: isinstance(s.tx, Array) or isinstance(s.rx, Array),
    "both codebooks are given, and keep their own design",
)
A_SECTOR = Need(lambda s: A_DESIGN.holds(s) or s.traits.places_paths, A_DESIGN.cause)
PHASE_SHIFTERS = Need(
    lambda s: str(s.practical).lower() != "none", "ideal beams have no phase shifters"
)
OWN_RAYS = Need(lambda s: s.traits.places_paths, "it is Saleh-Valenzuela's")
A_CDL = Need(lambda s: s.traits.is_cdl, "only CDL channels have it")
A_38901_NAME = Need(lambda s: s.traits.is_38901, "only the named 38.901 channels have it")
A_CARRIER = Need(
    lambda s: s.traits.is_38901 or (s.name and (s.distance or s.bandwidth)),
    "only the named 38.901 channels have it, and Saleh-Valenzuela with a distance or a bandwidth",
)
A_DISTANCE = Need(lambda s: s.distance is not None, "give a distance (--distance)")
A_BANDWIDTH = Need(lambda s: s.has_bandwidth, "give a bandwidth (--bandwidth)")
DELAYS = Need(lambda s: s.num_delays is not None, "give num_delays (--delays)")
NO_FILE = Need(lambda s: not s.traits.is_stored, "stored channels have their own subcarriers")
NO_GRID = Need(lambda s: not s.has_grid, "a model's coded link has a resource grid of its own")
TIME_STEPS = Need(lambda s: s.names_a_link, "users move only with qam or coderate")
A_STATION = Need(
    lambda s: s.traits.is_38901 or s.num_users > 1 or (s.azimuth, s.zenith) != (None, None),
    "swap the arrays",
)
A_FILE = Need(lambda s: s.traits.is_stored, "no file is read")
AN_OWN_MODEL = Need(lambda s: s.traits.is_users_model, "only a model of your own takes it")
A_BUDGET = Need(
    lambda s: any(map(takes_budget, s.named_searches.values())),
    "no search takes it; add a method, or planned, adaptive or compressive without a number",
)
A_SEARCH = Need(
    lambda s: any(map(finds_beams, by_name(s.searches).values())), "there is no search for beams"
)
A_MADE_SEARCH = Need(
    lambda s: any(map(takes_ports, s.named_searches.values())),
    "a ready search keeps its own, and an estimator uses every chain",
)
A_COHERENCE = Need(lambda s: s.coherence is not None, "give coherence (--coherence) for a net rate")
USERS = Need(lambda s: s.num_users > 1, "it serves several users; give num_users (--users)")
