"""The words of an exclusivity report."""

from typing import Any

from fastscan.engine.result import Result

READING = (
    "The overlap is the number of alterations in a set beyond one for each patient covered. Exclusive genes have less "
    "than expected, and co-occurring ones more. A large weakest_p marks a passenger that the other genes carry. The "
    "published Vuong p-value, among the further columns, rejects most independent sets with equal frequencies."
)
LEADING = r"(gene_\d|p_value|q_value|weakest_gene|weakest_p|covered|overlap|expected_overlap|neighbours)$"
CITATIONS = ("Szczurek E, Beerenwinkel N (2014). PLoS Comput Biol 10(3):e1003503.",)
_RANKINGS = {
    "exact": "the exact test",
    "vuong": "the Vuong score",
    "weakest": "the largest exact p-value of any member against the union of the others",
}


def in_words(result: Result, hit: int) -> str:
    row = result.hits.iloc[hit]
    *genes, last = row.filter(regex=r"^gene_\d")
    expected = f", where chance would give {row['expected_overlap']:,.1f}" if "expected_overlap" in row else ""
    passenger = f" {row['weakest_gene']} adds nothing to the others." * bool(len(genes) > 1 and row["weakest_p"] > 0.05)
    return (
        f"{', '.join(genes)} or {last} is altered in {row['covered']:,} of {result.record['samples']['used']:,} "
        f"patients. Beyond one for each, those patients have {row['covered'] - row['weight']:,} alterations in the "
        f"set{expected}.{passenger}"
    )


def methods(record: dict[str, Any]) -> str:
    options = record["options"]
    ranking, together = _RANKINGS[options["rank_by"]], options.get("direction") == "co-occurring"
    within = [options["strata"]] if options["strata"] else []
    if options.get("burden") or options.get("burden_column"):
        burden = options["burden_column"] or "alterations in genes altered in under 5% of patients"
        within.append(f"classes of burden ({burden}, in steps of a factor of 1.5)")
    errors = "without errors"
    if options["false_positive"] or options["false_negative"]:
        errors = (
            f"with error rates of {options['false_positive'] or 0:g} (false positive) and "
            f"{options['false_negative'] or 0:g} (false negative)"
        )
    elif options["estimate_errors"] and "size" not in options:
        errors = "with estimated error rates"
    sentences = [
        f"{'Co-occurrence' if together else 'Mutual exclusivity'} was tested in {record['samples']['used']:,} "
        f"patients with fastscan {record['version']}.",
        f"The generative model of Szczurek and Beerenwinkel (2014) was fitted {errors}, and compared with "
        f"independence by "
        "the Vuong score.",
        f"The exact p-value is the chance of covering as {'few' if together else 'many'} patients when each gene is "
        "shuffled" + (f" within {' and '.join(within)}." if within else "."),
    ]
    if "size" in options and record.get("knows_neighbours"):
        sentences.append(
            f"Runs of neighbouring genes with an r-squared of at least {options['region_r2']} counted as one gene"
            + (", and sets that one event can span were left out." if together else ".")
        )
    if "size" in options:
        sentences.append(
            f"All {record['tests']:,} sets of {options['size']} among {record['genes']:,} genes were ranked by "
            f"{ranking}; "
            f"q-values are Benjamini-Hochberg's ({record['q_values']})."
        )
    return " ".join(sentences)
