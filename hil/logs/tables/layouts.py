"""The names that columns go by, and what each maker's export does differently.

Names are as `hil.signals.units.squashed` leaves them, without a unit, best first. `#` is a sensor's number.
"""

from dataclasses import dataclass, field

from hil.logs.tables.headers import Header


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


def _prefixed(prefixes: str, stems: str) -> tuple[str, ...]:
    return tuple(prefix + stem for prefix in prefixes.split() for stem in stems.split())


_BATTERY = "battery batt bat pack hv hvbattery cell terminal measured bms"
_DATES = _names(
    "datetime dateandtime dpttime absolutetime realtime systemtime timestamp unixtime epochtime date datum"
)

NAMES: dict[str, tuple[str, ...]] = {
    "time_s": _names(
        "testtime totaltime cumulativetime runtime progtime programtime programduration programmdauer "
        "elapsedtime elapsed timeelapsed time zeit testzeit temps tiempo 总时间 时间 seconds secs sec millis "
        "timestamp unixtime epochtime epoch relativetime uptime"
    )
    + _DATES
    + _names("t ts utc devicetime duration time# steptime step"),
    "current_a": _prefixed(_BATTERY, "current curr amps")
    + _names("current currentmeasured curr cur amps mamps amperes ibat ibatt ipack icell")
    + _names("strom courant corriente 总电流 电流 i ma currentinv a"),
    "voltage_v": _prefixed("battery batt bat pack hv hvbattery terminal measured total bms", "voltage volts")
    + _names("voltage cellvoltage voltagemeasured volt volts mvolts potential ecell eweece ewe")
    + _names("vbat vbatt vpack vcell ubat ubatt ucell spannung tension voltaje rxbt 总电压 电压 v u mv"),
    "ambient_c": _prefixed("ambient chamber air outside environment ev env", "temperature temp")
    + _names("ambient tambient tamb tenv tair chambert umgebungstemperatur"),
    "temperature_c": _prefixed(f"{_BATTERY} surface", "temperature temp")
    + _names("temperature temp temperaturemeasured tbat tbatt tcell tsurf temperatur temperatura 温度")
    + _prefixed("aux cell battery pack surface", "temperature# temp# temperaturet#")
    + _names("temperature# temperaturet# temp# logtemp# auxtemperature t# t"),
    "reference_soc": _names("referencesoc soc stateofcharge bmssoc batterysoc packsoc soctrue"),
    "discharged_ah": _names("discharged"),
    "cell_min_v": _names("cellmin mincell mincellvoltage cellminvoltage cellvoltagemin"),
    "cell_max_v": _names("cellmax maxcell maxcellvoltage cellmaxvoltage cellvoltagemax"),
    "temperature_min_c": _names("temperaturemin mintemperature mintemp tempmin tmin"),
    "temperature_max_c": _names("temperaturemax maxtemperature maxtemp tempmax tmax"),
    "speed_m_s": _names("speed vehiclespeed velocity"),
    # Counters, by their kind.
    "charge_ah": _names("chargecapacity chargingcapacity chgcap chgcapacity"),
    "discharge_ah": _names("dischargecapacity dischargingcapacity dchgcap dchgcapacity"),
    # Evidence about the other columns.
    "date": _DATES,
    "direction": _names("md state mode status steptype stepname command direction dir"),
    "step": _names("stepindex stepnumber stepno stepid step"),
}
STEP_TIME = "steptime"
EACH_CELL = _names("cell# cell#voltage cellvoltage# voltagecell# vcell# cellv# cellvolt# cp#")

CHARGING_FLAGS = _names("charging ischarging chargingflag chargeflag batterycharging")
CHARGING = _names("c cha chg chrg charge charging ccchg cvchg cccvchg cpchg cccharge cccvcharge")
DISCHARGING = _names("d dch dis dchg discharge discharging ccdchg cvdchg cccvdchg cpdchg crdchg ccdischarge")

BATTERY_IDS = (
    *_prefixed(
        "battery batt bat pack cell bms device string rack channel vehicle", "id no nr number index name"
    ),
    *_prefixed("battery pack cell device", "serial sn address"),
    *_names("channel chan ch kanal serial serialnumber sn barcode vin vehid imei instance"),
)
"""Columns whose every value is another battery."""
POSSIBLE_IDS = _names(
    "battery batt bat pack cell bms device string rack module unit slot node address addr host source id name"
)
"""The same, if the readings bear it out."""

# The columns of a long table.
LONG_TIMES = (*_names("lastchanged lastupdated"), *NAMES["time_s"][:-1])
LONG_NAMES = _names(
    "entityid pid signal signalname parameter parametername variable metric sensor sensorname tag tagname "
    "topic series key field name quantity item measurement channel"
)
LONG_VALUES = _names("value reading val wert payload state")
LONG_UNITS = _names("unit units uom unitofmeasurement einheit")
INFLUX_OWN = _names("result table start stop time value")
ON_CHANGE = _names("lastchanged lastupdated")
"""Home Assistant's time columns. It records a sensor only when it changes."""


@dataclass(frozen=True)
class Layout:
    """A family of files. Every cycler here counts charging current as positive."""

    name: str
    marks: tuple[str, ...] = ()
    """It is recognised by having every name of any one of these groups, with or without a unit."""
    names: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Names to use instead of the usual ones."""
    signals: str | None = None
    """The bundled signal map that reads it."""
    sign: float | None = -1.0
    time_unit: str | None = None
    """Of a time column that gives none, when there are no dates to tell. Without it, the user is asked."""
    month_first: bool = False
    current_precedes_stamp: bool = False
    note: str | None = None
    """An assumption to tell the user about."""
    implies_units: bool = False
    """Whether a name without a unit means seconds, amperes, volts and °C, so that this need not be said."""
    may_be_idle: tuple[str, ...] = ()
    """Names that give way to the next if they hold only zeros."""
    wraps_s: tuple[float, ...] = ()
    """How far its numeric clock jumps back in the ordinary way."""

    @property
    def by_words(self) -> bool:
        """Whether headers are also judged by their words, as its names are not known in advance."""
        return self.sign is None

    @property
    def is_known(self) -> bool:
        return self.sign is not None

    @property
    def is_cycler(self) -> bool:
        return self.sign == -1 and not self.signals

    def matches(self, headers: list[Header]) -> bool:
        present = {name for header in headers for name in (header.name, header.key)}
        return any(present.issuperset(group.split()) for group in self.marks)


CANONICAL = Layout("canonical log", sign=1.0, names={"charge_ah": (), "direction": ()})
LONG = Layout("long table", sign=None)
MATLAB = Layout(
    "MATLAB",
    sign=None,
    implies_units=True,
    names={
        "time_s": ("time", *NAMES["time_s"]),
        "current_a": ("current", *NAMES["current_a"]),
        "voltage_v": ("voltage", *NAMES["voltage_v"]),
        "temperature_c": _names("batterytemp ts ts1") + NAMES["temperature_c"],
        "ambient_c": _names("chambertemp tf") + NAMES["ambient_c"],
        "net_ah": ("ah",),
        "charge_ah": ("chgah", *NAMES["charge_ah"]),
        "discharge_ah": ("disah", *NAMES["discharge_ah"]),
        "direction": (),
    },
)
UNKNOWN = Layout("table", sign=None)
BITRODE = Layout(
    "Bitrode",
    ("exclude steptime mode", "loop steptime mode"),
    {"net_ah": _names("capacity amphours")},
    current_precedes_stamp=True,
)
BITRODE_HEADER = _names(
    "Exclude Time(s) Cycle Loop Loop Loop Step StepTime(s) Current(A) Voltage(V) Power(W) Capacity(Ah) "
    "Energy(Wh) Mode Data"
)

LAYOUTS = (
    Layout("TUM BMW i3 trip", ("batterycurrent batteryvoltage displayedsoc",), signals="tum-i3"),
    Layout(
        "LeafSpy",
        ("gids packamps packvolts",),
        signals="leafspy",
        note="speed is taken as km/h, though the app may be set to miles",
    ),
    Layout(
        "VESC Tool",
        ("mstoday inputvoltage currentin",),
        # The 'setup' values add up every controller on the battery.
        {
            "time_s": ("mstoday",),
            "current_a": _names("currentinsetup currentin"),
            "voltage_v": ("inputvoltage",),
        },
        sign=1.0,
        time_unit="ms",
        may_be_idle=("currentinsetup",),
        wraps_s=(86_400.0,),
    ),
    Layout(
        "Betaflight blackbox",
        ("loopiteration vbatlatestv amperagelatesta", "loopiteration vbatv amperagea"),
        {"current_a": _names("amperagelatest amperage"), "voltage_v": _names("vbatlatest vbat")},
        sign=1.0,
    ),
    Layout(
        "Maccor",
        ("dpttime", "rec cyc", "rec testtime", "amphr state", "md es"),
        {
            "time_s": _names("testtime test totaltime dpttime"),
            "either_ah": _names("amphr mamphr cap capacity"),
        },
        month_first=True,
    ),
    Layout(
        "Neware",
        (
            *("chgcap dchgcap", "datapoint steptype", "datapoint totaltime"),
            *("recordindex relativetime", "recordid realtime"),
        ),
        {
            # Its plain 'Time' starts again at each step, so it is the last resort.
            "time_s": _names(
                "totaltime cumulativetime testtime absolutetime realtime date time relativetime"
            ),
            "either_ah": _names("capacity cap"),
        },
    ),
    Layout(
        "Arbin",
        ("testtime stepindex cycleindex", "testtime datapoint"),
        time_unit="s",
        month_first=True,
    ),
    Layout(
        "BioLogic",
        ("ewev ima", "ecellv ima", "ns times", "oxred"),
        {"net_ah": _names("qqo"), "direction": (), "date": ()},
        month_first=True,
    ),
    Layout("Basytec", ("dataset command", "line command"), {"net_ah": _names("ah")}),
    Layout("Novonix", ("runtime potential",), {"net_ah": _names("capacity"), "direction": ()}),
    Layout(
        "Digatron",
        ("progtime steptime", "programtime steptime", "ahaccu", "ahakku"),
        {"net_ah": _names("ahaccu ahakku capacity")},
    ),
    BITRODE,
    Layout(
        "Battery Data Format",
        ("testtimesecond currentampere",),
        {"net_ah": _names("netcapacity")},
    ),
)
_BDF_LABELS = {"test time / s", "current / a", "voltage / v"}


def layout_of(headers: list[Header]) -> Layout:
    texts = {header.text for header in headers}
    lowered = {text.lower() for text in texts}
    if "current_a" in texts or lowered >= {"time_s", "current_a", "voltage_v"}:
        return CANONICAL
    if lowered >= _BDF_LABELS:
        return LAYOUTS[-1]
    return next((layout for layout in LAYOUTS if layout.matches(headers)), UNKNOWN)


def is_bitrode_row(row: list[str]) -> bool:
    """Bitrode leaves out its header on request, but a row's shape is unmistakable."""
    cells = [cell.strip().lower() for cell in row]
    return len(cells) >= 14 and cells[0] in ("no", "yes") and cells[13] in ("rest", "chrg", "dchg")
