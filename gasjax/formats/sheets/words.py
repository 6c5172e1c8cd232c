"""The words that have a meaning."""

import re


def words(text: str) -> set[str]:
    """Also those of "periodFrom"."""
    return {word.lower() for word in re.findall(r"[A-ZÀ-Þ]?[a-zß-ÿ]+|[A-Z]+(?![a-z])", text)}


def _set(text: str) -> set[str]:
    return {phrase.replace("_", " ") for phrase in text.split()}


HOUR = _set("hour hours hr he stunde stunden heure uur hora ora")
FROM = _set("from start begin beginning von ab beginn")
TO = _set("to end until ending he bis ende")
ELAPSED = _set("elapsed duration dauer offset")
TIME = HOUR | FROM | TO | ELAPSED
TIME |= _set("t time timestamp datetime date day minutes seconds period zeit datum tijd fecha")
# These mark no column of numbers as one of times: "Tot" may be a total.
FROM |= _set("van début debut desde inicio")
TO |= _set("tot fin hasta")
COUNTED = HOUR | {"period"}
REMARK = _set("comment remark note update updated generated published post posting created")
DIRECTION = _set("direction ind richtung")
NODE = _set("node point meter station site location loc tag item id knoten")
VALUE = _set("per pro par por value flow quantity price")
UNIT = _set("unit units uom einheit unité eenheid unidad")
QUALITY = _set("status quality flag questionable qualität statut qualité kwaliteit estado calidad")
GOOD = {"", "-", "none"} | _set(
    "good ok valid validated normal actual measured estimated provisional preliminary final "
    "confirmed 192 gut gültig gemessen wahrer_wert ersatzwert vorläufig endgültig bon valide "
    "mesuré estimé provisoire définitif goed geldig voorlopig definitief bueno válido definitivo"
)
BAD = _set(
    "bad invalid questionable uncertain suspect fault error failed failure offline stale "
    "ungültig gestört störung fehler invalide défaut ongeldig storing inválido fallo"
)
NEGATION = _set("no not non without kein keine nicht ohne sans pas geen niet sin")
# What may stand beside a unit without changing it.
NEUTRAL = UNIT | _set(
    "all are in of and the value values flow flows rate demand supply quantity quantities volume "
    "volumes energy gas pressure pressures temperature price prices share hourly daily day ahead "
    "total scheduled nominations meas basis desc time times utc alle und wert werte menge mengen "
    "druck preis débit quantité pression prix waarde druk prijs valor caudal presión precio "
    "based on original calculated resolutions originalauflösungen berechnete auflösungen"
)
TOTAL = _set("total totals subtotal grand_total sum summe gesamt totale totaal")
SUMMARY = TOTAL | _set("average mean min max peak")
COUNTER = _set("accumulated cumulative counter index totalizer totaliser zählerstand kumuliert")
NO_READING = {""} | _set(
    "- -- n/a #n/a #nv n/e na nan null none bad bad_input no_data i/o_timeout comm_fail "
    "calc_failed scan_off pt_created intf_shut shutdown not_connected"
)
STATES = dict.fromkeys(_set("true 1 open on yes wahr"), 1.0)
STATES |= dict.fromkeys(_set("false 0 closed off no falsch"), 0.0)
ABOUT_TIMES = re.compile(r"(?i)^(?!.*\d:\d\d [A-Z]).*(time|zeit|in utc)")
ZONE = re.compile(r"(?i)time[ _]?zone|tz")
US_ZONE = re.compile(r"([ECMP])(?:astern|entral|ountain|acific) (?:Clock )?Time")
GAS_DAY = re.compile(
    r"(?i)(gas|flow)[ _-]?(day|date|[td]ag)|applicable ?for|journée gaz|(día|giorno).* gas"
)
