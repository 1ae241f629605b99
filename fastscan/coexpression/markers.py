"""A cross's markers along the map, in phase, and without those that stand for sex."""

from typing import NamedTuple

import numpy as np

from fastscan.coexpression import phase
from fastscan.coexpression.options import CohortOptions
from fastscan.errors import InputError, examples
from fastscan.io.cohorts.crosses import CrossInputs
from fastscan.io.contents.matrix import Matrix
from fastscan.io.contents.positions import bare_chromosome, places_of
from fastscan.io.formats.genetic_map import read_map
from fastscan.io.meaning.cross_codes import FIRST, HETEROZYGOUS, SECOND
from fastscan.io.text.names import positions_of
from fastscan.messages import log

#: The evidence that turns a marker: little where alleles are REF and ALT, and much where codes should name parents.
_ALLELE_Z, _CODE_Z = 2.0, 4.5
#: A class with a smaller share of the calls is error, or what inbreeding has left.
_RARE_CLASS = 0.1


class Markers(NamedTuple):
    names: np.ndarray
    classes: np.ndarray
    #: Without a map, one chromosome in input order.
    chromosomes: np.ndarray
    positions: np.ndarray
    mapped: bool
    #: [markers, 2]: the file's allele or code for its first class and its last, and whether they were exchanged since.
    alleles: np.ndarray
    turned: np.ndarray

    def take(self, rows: np.ndarray) -> "Markers":
        return self._replace(**{name: own[rows] for name, own in self._asdict().items() if name != "mapped"})


def read_markers(
    cross: CrossInputs, options: CohortOptions, samples: np.ndarray, *, both_sexes: bool, alone: bool
) -> Markers:
    """For the genotypes' columns `samples`. If those are to stand `alone`, no others help to find the phase."""
    genotypes = cross.genotypes
    order, places = _marker_order(genotypes, options)
    chromosomes, positions = places or (np.full(len(order), "", object), np.arange(len(order)))
    alleles = np.full((len(order), 2), "", object) if genotypes.alleles is None else genotypes.alleles[order]
    classes, unturned = genotypes.values()[order], np.zeros(len(order), bool)
    if alone:
        classes[:, ~np.isin(genotypes.samples, [*genotypes.samples[samples], *options.parents])] = np.nan
    markers = Markers(genotypes.features[order], classes, chromosomes, positions, bool(places), alleles, unturned)
    markers = _in_phase(markers, cross, options)
    markers = markers._replace(classes=markers.classes[:, samples])
    return markers if options.keep_x else _without_sex(markers, cross, both_sexes=both_sexes)


def _in_phase(markers: Markers, cross: CrossInputs, options: CohortOptions) -> Markers:
    name, classes = cross.genotypes.name, markers.classes
    if options.parents:
        columns = positions_of(options.parents, list(cross.genotypes.samples), "sample (--parents)", name)
        known, classes = phase.parents_say(list(classes[:, columns].T)), np.delete(classes, columns, axis=1)
        (log.warning if (known == 0).mean() > 0.5 else log.info)(
            f"The parents settle the phase of {np.count_nonzero(known):,} of {len(known):,} markers."
        )
    else:
        known = phase.backcross_says(classes) * cross.by_allele
    turning = phase.out_of_phase(classes, markers.chromosomes, known, _ALLELE_Z if cross.by_allele else _CODE_Z)
    if turning.any():
        (log.info if cross.by_allele or options.parents else log.warning)(
            f"{name}: {turning.sum():,} markers have their alleles the other way round from "
            f"{'the parents' if options.parents else 'their neighbours'}, and are turned: "
            f"{examples(markers.names[turning])}."
        )
    if options.collapse and not options.parents and (cross.by_allele or turning.any()):
        log.warning(
            f"Nothing in {name} says which parent is which, so --collapse {options.collapse} may mean one parent on "
            "some chromosomes and the other elsewhere. Name the parents' samples with --parents."
        )
    return markers._replace(classes=phase.turned(markers.classes, turning), turned=turning)


def _without_sex(markers: Markers, cross: CrossInputs, *, both_sexes: bool) -> Markers:
    """With two sexes, or two directions of a cross, X has other classes in each, and so marks them."""
    bare = {name: bare_chromosome(name) for name in set(markers.chromosomes)}
    if not {"IX", "XI"}.isdisjoint(bare.values()):  # yeast's tenth chromosome
        return markers
    names = {"X", "Y", "Z", "W", *map(bare_chromosome, cross.sex_chromosomes)}
    sexed = np.array([bare[name] in names for name in markers.chromosomes])
    counts = [np.count_nonzero(markers.classes == kind) for kind in (FIRST, HETEROZYGOUS, SECOND)]
    on_x = [np.count_nonzero(markers.classes[sexed] == kind) for kind in (FIRST, HETEROZYGOUS, SECOND)]
    three = any(min(own) > _RARE_CLASS * sum(own) for own in (counts, on_x))
    if not sexed.any() or not (three or (both_sexes and counts[1] > _RARE_CLASS * sum(counts))):
        return markers
    told = (
        f"{sexed.sum():,} markers on {examples(dict.fromkeys(markers.chromosomes[sexed]))} are left out. Their classes "
        "can differ by sex and by the direction of the cross, so an effect of sex would pass for theirs. To scan them, "
        "choose one sex and direction with --where or --keep, and give --keep-x."
    )
    if sexed.all():
        raise InputError(f"All {told}")
    log.warning(told)
    return markers.take(np.flatnonzero(~sexed))


def _marker_order(genotypes: Matrix, options: CohortOptions) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray] | None]:
    """The markers along the map, and their places. Chromosomes keep the order in which they first appear."""
    annotations, markers = genotypes.annotations, genotypes.features
    if options.map is not None:
        names, annotations = read_map(options.map, options.reading().text)
        row_of = {name: row for row, name in enumerate(names)}
        if absent := [marker for marker in markers if marker not in row_of]:
            raise InputError(
                f"--map does not match {genotypes.name}: it lacks {len(absent):,} of the {len(markers):,} markers "
                f"({examples(absent, 3)}), and has names like {examples(names[:3])}. Give these markers' map, or none."
            )
        annotations = {label: values[[row_of[marker] for marker in markers]] for label, values in annotations.items()}
    places = places_of(annotations)
    if places is None:
        return np.arange(len(markers)), None
    chromosomes, positions = places
    if len(unplaced := markers[(chromosomes == "") | np.isnan(positions)]):
        raise InputError(
            f"The map gives no place for {examples(unplaced)}. Fill in each marker's chromosome and position."
        )
    _, first, codes = np.unique(chromosomes, return_index=True, return_inverse=True)
    order = np.lexsort([positions, first[codes]])
    if (np.diff(order) < 0).any():
        log.info("The markers are not in the map's order, and are sorted by it.")
    return order, (chromosomes[order], positions[order])
