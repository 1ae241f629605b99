"""The words of an exclusivity report."""

from typing import Any

READING = (
    "Coverage is the share of patients with any of the set altered, and impurity the chance of each further "
    "alteration. "
    "The exact test is the default ranking because the published Vuong p-value rejects most independent sets "
    "with equal "
    "frequencies. A large weakest_p marks a passenger that a strong pair carries."
)
CITATIONS = ("Szczurek E, Beerenwinkel N (2014). PLoS Comput Biol 10(3):e1003503.",)


def methods(record: dict[str, Any]) -> str:
    options = record["options"]
    ranking = "the Vuong score" if options["rank_by"] == "vuong" else "the exact test"
    errors = "without errors"
    if options["false_positive"] or options["false_negative"]:
        errors = (
            f"with error rates of {options['false_positive'] or 0:g} (false positive) and "
            f"{options['false_negative'] or 0:g} (false negative)"
        )
    elif options["estimate_errors"] and "size" not in options:
        errors = "with estimated error rates"
    sentences = [
        f"Mutual exclusivity was tested in {record['samples']['used']:,} patients with fastscan {record['version']}.",
        f"The generative model of Szczurek and Beerenwinkel (2014) was fitted {errors}, and compared with "
        f"independence by "
        "the Vuong score.",
        "The exact p-value is the chance of covering as many patients when each gene is shuffled"
        + (f" within {options['strata']}." if options["strata"] else "."),
    ]
    if "size" in options:
        sentences.append(
            f"All {record['tests']:,} sets of {options['size']} among {record['genes']:,} genes were ranked by "
            f"{ranking}; "
            f"q-values are Benjamini-Hochberg's ({record['q_values']})."
        )
    return " ".join(sentences)
