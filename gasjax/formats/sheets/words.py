"""The words that have a meaning."""

import re


def words(text: str) -> set[str]:
    """Also those of "periodFrom"."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-zäöü]+|[A-Z]+(?![a-z])", text)}


def _set(text: str) -> set[str]:
    return {phrase.replace("_", " ") for phrase in text.split()}


HOUR = _set("hour hours hr he stunde stunden")
FROM = _set("from start begin beginning von ab beginn")
TO = _set("to end until ending he bis ende")
ELAPSED = _set("elapsed duration dauer offset")
TIME = HOUR | FROM | TO | ELAPSED
TIME |= _set("t time timestamp datetime date day minutes seconds period zeit datum")
COUNTED = HOUR | {"period"}
REMARK = _set("comment remark note update updated generated published post posting created")
DIRECTION = _set("direction ind richtung")
NODE = _set("node point meter station site location loc tag item id knoten")
VALUE = _set("per value flow quantity price")
QUALITY = _set("status quality flag questionable")
BAD = _set("bad invalid questionable uncertain suspect fault error failed")
TOTAL = _set("total totals subtotal grand_total sum summe gesamt")
SUMMARY = TOTAL | _set("average mean min max")
NO_READING = {""} | _set(
    "- -- n/a #n/a #nv n/e na nan null none bad bad_input no_data i/o_timeout comm_fail "
    "calc_failed scan_off pt_created intf_shut shutdown"
)
STATES = dict.fromkeys(_set("true 1 open on yes wahr"), 1.0)
STATES |= dict.fromkeys(_set("false 0 closed off no falsch"), 0.0)
ABOUT_TIMES = re.compile(r"(?i)^(?!.*\d:\d\d [A-Z]).*(time|zeit|in utc)")
ZONE = re.compile(r"(?i)time[ _]?zone|tz")
US_ZONE = re.compile(r"([ECMP])(?:astern|entral|ountain|acific) (?:Clock )?Time")
GAS_DAY = re.compile(r"(?i)(gas|flow)[ _-]?(day|date|tag)|applicable ?for")
