"""The works that a report's methods paragraph may cite."""

from __future__ import annotations

from itrstats.documents.document import Prose

_JASA = "Journal of the American Statistical Association"
#: By the authors and year as the text cites them.
WORKS = {
    "Anderson and Rubin 1949": (
        "Anderson TW, Rubin H (1949). Estimation of the parameters of a single equation in a "
        "complete system of stochastic equations. Annals of Mathematical Statistics 20(1), 46-63."
    ),
    "Breiman 1996": "Breiman L (1996). Stacked regressions. Machine Learning 24, 49-64.",
    "Chernozhukov et al. 2018": (
        "Chernozhukov V, Chetverikov D, Demirer M, Duflo E, Hansen C, Newey W, Robins J (2018). "
        "Double/debiased machine learning for treatment and structural parameters. The "
        "Econometrics Journal 21(1), C1-C68."
    ),
    "Chernozhukov et al. 2022": (
        "Chernozhukov V, Cinelli C, Newey W, Sharma A, Syrgkanis V (2022). Long story short: "
        "omitted variable bias in causal machine learning. National Bureau of Economic Research, "
        "Working Paper 30302."
    ),
    "Chipman et al. 2010": (
        "Chipman HA, George EI, McCulloch RE (2010). BART: Bayesian additive regression trees. "
        "Annals of Applied Statistics 4(1), 266-298."
    ),
    "Crump et al. 2009": (
        "Crump RK, Hotz VJ, Imbens GW, Mitnik OA (2009). Dealing with limited overlap in "
        "estimation of average treatment effects. Biometrika 96(1), 187-199."
    ),
    "Ghosh et al. 2021": (
        "Ghosh T, Ma Y, Song R, Zhong P (2021). Flexible inference of optimal individualized "
        "treatment strategy in covariate adjusted randomization with multiple covariates. "
        "arXiv:2111.10425."
    ),
    "Guo et al. 2021": (
        "Guo W, Zhou XH, Ma S (2021). Estimation of optimal individualized treatment rules using "
        f"a covariate-specific treatment effect curve with high-dimensional covariates. {_JASA} "
        "116(533), 309-321."
    ),
    "Huang and Yang 2020": (
        "Huang MY, Yang S (2020). Robust inference of conditional average treatment effects using "
        "dimension reduction. arXiv:2008.13137."
    ),
    "Kent et al. 2020": (
        "Kent DM, Paulus JK, van Klaveren D, and others (2020). The Predictive Approaches to "
        "Treatment effect Heterogeneity (PATH) statement. Annals of Internal Medicine "
        "172(1), 35-45."
    ),
    "Liang and Yu 2022": (
        "Liang M, Yu M (2022). A semiparametric approach to model effect modification. "
        f"{_JASA} 117(538), 752-764."
    ),
    "Murphy 2003": (
        "Murphy SA (2003). Optimal dynamic treatment regimes. Journal of the Royal Statistical "
        "Society, Series B 65(2), 331-366."
    ),
    "Nie and Wager 2021": (
        "Nie X, Wager S (2021). Quasi-oracle estimation of heterogeneous treatment effects. "
        "Biometrika 108(2), 299-319."
    ),
    "Rasmussen and Williams 2006": (
        "Rasmussen CE, Williams CKI (2006). Gaussian Processes for Machine Learning. MIT Press."
    ),
    "Robins et al. 1994": (
        "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression coefficients when some "
        f"regressors are not always observed. {_JASA} 89, 846-866."
    ),
    "Rubin and van der Laan 2007": (
        "Rubin D, van der Laan MJ (2007). A doubly robust censoring unbiased transformation. The "
        "International Journal of Biostatistics 3(1)."
    ),
    "Schandelmaier et al. 2020": (
        "Schandelmaier S, Briel M, Varadhan R, and others (2020). Development of the Instrument to "
        "assess the Credibility of Effect Modification Analyses (ICEMAN) in randomized controlled "
        "trials and meta-analyses. Canadian Medical Association Journal 192(32), E901-E906."
    ),
    "Sun 2019": (
        "Sun Y (2019). Novel Flexible Statistical Methods for Missing Data Problems and "
        "Personalized Health Care. PhD dissertation, University of Michigan."
    ),
    "Syrgkanis et al. 2019": (
        "Syrgkanis V, Lei V, Oprescu M, Hei M, Battocchi K, Lewis G (2019). Machine learning "
        "estimation of heterogeneous treatment effects with instruments. arXiv:1905.10176."
    ),
    "VanderWeele and Ding 2017": (
        "VanderWeele TJ, Ding P (2017). Sensitivity analysis in observational research: "
        "introducing the E-value. Annals of Internal Medicine 167(4), 268-274."
    ),
    "Wang et al. 2020": (
        "Wang G, Sarkar A, Carbonetto P, Stephens M (2020). A simple new approach to variable "
        "selection in regression, with application to genetic fine mapping. Journal of the Royal "
        "Statistical Society, Series B 82(5), 1273-1300."
    ),
}


def references(paragraph: str) -> Prose:
    """Those that the paragraph cites."""
    return Prose("References", [full for short, full in WORKS.items() if f"({short}" in paragraph])
