"""The words of a subtypes report."""

from typing import Any

from fastscan.engine.result import Result

READING = (
    "The p-value tests whether the variant goes with any subtype. Where there is a retrospective_statistic, it comes "
    "from that, which holds for rare alleles and few cases; asymptotic_p is the paper's, which does not. Each beta is "
    "a log odds ratio per effect allele, and the heterogeneity test asks whether subtypes differ. Doubt a hit whose "
    "status is low_count."
)
LEADING = (
    r"(chromosome|base_pair_location|effect_allele(_frequency)?|variant_id|p_value|"
    r"p_heterogeneity|wald_heterogeneity_p|status|beta_.*)$"
)
CITATIONS = (
    "Zhang H, Zhao N, Ahearn TU, Wheeler W, Garc\u00eda-Closas M, Chatterjee N (2021). Biostatistics 22:772-788.",
)


def in_words(result: Result, hit: int) -> str:
    row, odds = result.hits.iloc[hit], result.tables.get("odds_ratios")
    allele = f"allele {row['effect_allele']}" if row["effect_allele"] not in ("", ".", "NA") else "the counted allele"
    name = f"{row['chromosome']}:{row['base_pair_location']}" if row["variant_id"] == "." else row["variant_id"]
    if odds is None or not len(odds := odds[odds["hit"] == hit + 1].sort_values("odds_ratio")):
        return (
            f"{name} has p = {row['p_value']:.2g} for an effect on any subtype. `subtypes test` gives its odds ratios."
        )
    low, high = (
        f"{own['odds_ratio']:.2f} ({own['subtype'].replace(',', ', ')})" for _, own in odds.iloc[[0, -1]].iterrows()
    )
    p = row["wald_heterogeneity_p"]
    differ = "" if not p >= 0 else f" The subtypes {'differ' if p < 0.05 else 'do not clearly differ'} (p = {p:.2g})."
    against = "" if result.record["controls"] else ", against the first subtype,"
    return f"Each copy of {allele} of {name} multiplies a subtype's odds{against} by between {low} and {high}.{differ}"


def methods(record: dict[str, Any]) -> str:
    options, mixed = record["options"], record["fixed"] is not None
    sentences = [
        f"Variants were tested by two-stage polytomous regression (Zhang et al. 2021) in fastscan {record['version']}, "
        f"with the {'mixed-effect score test MTOP' if mixed else 'fixed-effect score test FTOP'}, in "
        f"{record['cases']:,} "
        f"cases and {record['controls']:,} controls.",
        f"A variant's effect was modelled on {', '.join(record['design'])}"
        + (f", of which {', '.join(record['fixed']) or 'none'} were fixed." if mixed else "."),
    ]
    if "studies" in record:
        sentences.append(f"The scores and their information were summed over {record['studies']} studies.")
    else:
        sentences.append(
            f"The markers {', '.join(options['markers'])} defined {len(record['subtypes'])} subtypes with at least "
            f"{options['min_subtype_cases']} fully typed cases, and unknown markers were taken as missing at "
            f"random. The "
            f"covariates were {', '.join(record['covariates']) or 'none'}. A missing genotype took the variant's mean."
        )
    if record.get("calibration") == "retrospective":
        sentences.append(
            "Where the score test gave p < 0.001 or no p-value, a retrospective likelihood-ratio test of the genotype, "
            "given outcomes and covariates, replaced it."
        )
        if "studies" not in record:
            sentences.append(
                "Where a group had few carriers, odds ratios were estimated with a Firth-type penalty and profile "
                "likelihood limits."
            )
    if record.get("related_pairs"):
        sentences.append(f"The variance of the scores allowed for {record['related_pairs']:,} related pairs.")
    least = record.get("min_mac", options["min_mac"])
    sentences.append(f"{record['tests']:,} variants with a minor-allele count of at least {least:g} were tested.")
    if record.get("inflation") is not None:
        sentences.append(f"The inflation factor was {record['inflation']:.3f}.")
    return " ".join(sentences)
