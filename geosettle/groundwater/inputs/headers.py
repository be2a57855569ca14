"""The usual headers in the tables of pumping tests. In each list an earlier name wins."""

from geosettle.io.cells import names

WELL = names.words(
    """well well_id well_name well_no observation_well obs_well monitoring_well borehole bore
    piezometer piezometer_id peilbuis messstelle piézomètre piezómetro 井戸 観測井"""
)
WELL += names.POINT
TEST = names.words("test test_id test_name test_no pumping_test 試験")
ELAPSED = names.words(
    """elapsed_time elapsed time_since_start time_since_pumping_began time_since_pumping_started
    pumping_time time t start start_time zeit temps tiempo tijd 経過時間 時間
    seconds second minutes minute min hours hour days day"""
)
RATE = names.words(
    "rate pumping_rate discharge discharge_rate flow_rate flow q förderrate débit caudal 揚水量"
)
HEAD = names.words("head hydraulic_head water_level groundwater_level level 水位")
DRAWDOWN = names.words(
    """drawdown corrected_drawdown observed_drawdown measured_drawdown absenkung rabattement
    abatimiento verlaging 水位低下量 降深"""
)
DEPTH = names.words("depth_to_water depth_to_water_level water_depth dtw abstich")
DISTANCE = names.words(
    """distance radial_distance distance_to_well distance_from_well distance_to_pumping_well
    distance_from_pumping_well distance_from_pumped_well dist r abstand afstand distancia 距離"""
)
REMARKS = names.words("remarks remark comments comment notes note")
# What a column of readings may hold. A lone "s" comes last, since it is also a unit of time.
QUANTITIES = (("drawdown", DRAWDOWN), ("head", HEAD), ("depth", DEPTH), ("drawdown", ("s", "dd")))
OWN = WELL + TEST + ELAPSED + RATE + HEAD + DRAWDOWN + DEPTH + DISTANCE
