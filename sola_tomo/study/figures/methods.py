"""The methods and data that a paper should cite, as far as a study used them."""

from collections.abc import Iterator

from sola_tomo.crust.crust1 import CRUST1_FINGERPRINT
from sola_tomo.study.folder import Study
from sola_tomo.version import __version__

_GJI = "Geophysical Journal International"
_PEPI = "Physics of the Earth and Planetary Interiors"


def citations(study: Study) -> Iterator[str]:
    config = study.config
    yield f"The program: sola-tomo {__version__}."
    yield (
        "The SOLA inversion: Zaroli, C. (2016). Global seismic tomography using Backus-Gilbert "
        f"inversion. {_GJI}. doi:10.1093/gji/ggw315."
    )
    if config.kernels.theory != "ray":
        yield (
            "The finite-frequency kernels: Zhou, Y., Dahlen, F. A. & Nolet, G. (2004). "
            f"Three-dimensional sensitivity kernels for surface wave observables. {_GJI}."
        )
    yield (
        "The normal modes: Dahlen, F. A. & Tromp, J. (1998). Theoretical Global Seismology. "
        "Princeton University Press."
    )
    if config.reference_model.lower() in ("prem", "prem_noocean"):
        yield (
            "The reference model: Dziewonski, A. M. & Anderson, D. L. (1981). Preliminary "
            f"reference Earth model. {_PEPI}."
        )
    else:
        yield f"The reference model: the authors of {study.reference.name}."
    if study.crust and config.crust.lower() != "simple":
        is_original = study.crust.fingerprint == CRUST1_FINGERPRINT
        other = "the authors of your model, which is not CRUST1.0 but has its layout: "
        yield (
            f"The crust: {'' if is_original else other}Laske, G., Masters, G., Ma, Z. & Pasyanos, "
            "M. (2013). Update on CRUST1.0 - A 1-degree global model of Earth's crust. Geophysical "
            "Research Abstracts, 15."
        )
    if config.delays:
        yield "The delays: the authors of the tables that the setting `delays` names."
    if config.waveforms or not config.delays:
        yield (
            "The records: the networks that made them, and the catalogue of the sources. For "
            "Global CMT that is Ekström, G., Nettles, M. & Dziewoński, A. M. (2012). The global "
            f"CMT project 2004-2010: Centroid-moment tensors for 13,017 earthquakes. {_PEPI}."
        )
    yield (
        "The maps: coastlines are from GSHHG (Wessel & Smith 1996), and colours from F. Crameri's "
        "Scientific Colour Maps."
    )
