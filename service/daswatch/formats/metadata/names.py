"""The usual names under which files keep their samples, rate, times and depths."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from daswatch.formats.metadata.units import HERTZ, METRES, NANOSECONDS
from mvlsw.errors import FormatError, InputError

# In lower case, without punctuation and without a unit at the end. Earlier names are preferred.
_NAMES = {
    "rate": """samplerate samplingrate samplingfrequency fs rate outputdatarate samplefrequency
        samplingfreq samplefreq samplerates samprate sampfreq fsamp fsample sfreq sr sps datarate
        samplespersecond acquisitionsamplerate acquisitionrate acquisitionfrequency outputrate
        temporalsamplingrate""",
    "period": """dt dts sampleinterval samplinginterval sampleperiod samplingperiod timestep deltat
        timeinterval timesamplinginterval samplingintervalintime timeincrement wfincrement dtime
        timebase intervaltimeofdata delta""",
    "start": """starttime begintime t0 partstarttime timestart tstart start startdate
        startdatetime starttimestamp timecoveragestart timemin measurementstarttime
        acquisitionstarttime iso8601timestamp""",
    "end": """endtime stoptime partendtime timeend tend end enddate enddatetime endtimestamp
        timecoverageend timemax t1""",
    "duration": "duration recordlength",
    "times": """time times t timestamps timestamp taxis timeaxis timevector tvec tt timearray
        rawdatatime dastimearray datetime datetimes sampletime sampletimes gpstime posixtime
        unixtime epochtime utctime utc epoch""",
    "depths": """depths depth distance distances dist md measureddepth opticaldistance
        fiberdistance fibredistance distanceaxis channeldistance channeldepth channeldepths
        channelposition channelpositions position positions offset offsets xaxis x xx z""",
    "spacing": """dx dxm spacing channelspacing spatialsamplinginterval spatialsampling deltax dz
        samplingintervalinspace channelinterval spatialinterval distancestep ddistance
        intervalofmonitorpoint""",
    "first_depth": "startdistance firstdepth startdepth distancestart distancemin x0 startposition",
    "last_depth": "enddistance stopdistance lastdepth enddepth distanceend distancemax",
    "numbers": """channels channel channelnumbers channelnumber channelindex channelids channelid
        chan ch locus loci locusindex trace traces""",
    "map": "lat latitude lon long longitude easting northing elevation y",
    "first_number": "channelstart startchannel firstchannel startlocusindex chstart",
    "last_number": "channelend endchannel lastchannel stopchannel channelstop chend",
    "channel_count": """nchannels numchannels numberofchannels channelcount nch nchan nchans nx
        numberofloci nloci ntraces numtraces totalchannels samplingpointsinspace
        numberofrequestedlocationpoints""",
    "sample_count": """nsamples numsamples numberofsamples samplecount nt ns nsamp npts ntime
        ntimes ntimesamples numtimesamples samplesperchannel samplingpointsintime""",
    "axes": "dims axes dimensions dimensionnames dasdimensions axisorder rowmajororder",
    "unit": "units unit dataunits dataunit rawdataunit rawdataunits unitstring unitofmeasure",
    "quantity": """datatype quantity dataproduct measurand measurement longname standardname
        rawdescription physicalquantity""",
}
_MEANINGS = {
    name: (what, rank) for what, names in _NAMES.items() for rank, name in enumerate(names.split())
}
_IMPLIED_UNITS = {"dts": "s", "intervaltimeofdata": "ms"}  # the second is NEC's
_UNITS = {*HERTZ, *METRES, *NANOSECONDS}
_SAMPLE_NAMES = ("data", "samples", "__values__")


class Meaning(NamedTuple):
    what: str  # a key of _NAMES
    rank: int  # lower is preferred
    unit: str = ""  # as given at the end of the name


def key(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning | None:
    """What an attribute or an array holds, going by its name.

    >>> meaning("ChannelSpacing [ft]").what, meaning("dt_ms").unit
    ('spacing', 'ms')
    """
    if key(name) in _MEANINGS and not name.endswith((")", "]")):
        return Meaning(*_MEANINGS[key(name)], _IMPLIED_UNITS.get(key(name), ""))
    if found := re.fullmatch(r"(.+?)\s*[(\[](.+)[)\]]", name):
        stem, unit = found.groups()
    else:
        ends = re.split(r"[_ .-]+(?:in[_ ])?|(?<=[a-z])(?=[A-Z])|(?<![Kk])(?=hz$)", name)
        stem, unit = "".join(ends[:-1]), ends[-1]
        if unit.lower() not in _UNITS | {"utc", "iso"}:
            return None
    known = _MEANINGS.get(key(stem))
    return known and Meaning(*known, "" if unit.lower() in ("utc", "iso") else unit)


def natural_order(name: object) -> list[int | str]:
    """A sort key that puts ``part_2`` before ``part_10``."""
    parts = re.split(r"([0-9]+)", str(name))
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def is_metadata(name: str) -> bool:
    return meaning(name) is not None


def choose_dataset(shapes: Mapping[str, tuple[int, ...]], wanted: str | None) -> str:
    """The name of the array that holds the samples, among a file's numeric arrays."""
    listing = ", ".join(f"{n} {s}" for n, s in [i for i in shapes.items() if i[1]][:12]) or "none"
    if wanted is not None:
        if wanted.strip("/") not in shapes:
            raise InputError(f"there is no array {wanted!r}; the file has: {listing}", "dataset")
        return wanted.strip("/")
    arrays = [n for n, s in shapes.items() if math.prod(s) != 1 and not n.endswith("_bnds")]
    names = [name for name in arrays if sum(size != 1 for size in shapes[name]) >= 2]
    names = [name for name in names or arrays if name.lower() in _SAMPLE_NAMES] or names
    names = names or [name for name in arrays if not is_metadata(name.split("/")[-1])]
    names = names or [n for n, s in shapes.items() if s and not is_metadata(n.split("/")[-1])]
    names = names or [name for name in arrays if name == "x"]
    if not names:
        raise FormatError("the file holds no array of samples")
    if len(names) > 1:
        raise InputError(f"choose one array with --dataset; the file has: {listing}", "dataset")
    return names[0]
