# Writes respondents.csv, which is invented, and tables.csv: what R survey makes of it.
# The files beside this one came from survey 4.1-1. Run it in this folder with `Rscript tables.R`.
suppressMessages(library(survey))
set.seed(17)
units <- data.frame(stratum = rep(1:5, c(2, 3, 4, 2, 4)))
units$psu <- seq_len(nrow(units))
units$population <- c(6, 9, 30, 4, 11)[units$stratum]
units$effect <- rnorm(nrow(units), 0, 0.5)
d <- units[rep(units$psu, sample(14:34, nrow(units), TRUE)), ]
n <- nrow(d)
d$year <- sample(2021:2022, n, TRUE)
d$w <- round(runif(n, 10, 60) * (1 + d$stratum / 3), 1)
d$sex <- sample(c("F", "M"), n, TRUE)
d$area <- sample(c("city", "rural", "town"), n, TRUE, c(5, 3, 3))
d$age <- sample(c("middle", "old", "young"), n, TRUE, c(4, 3, 4))
d$insured <- rbinom(n, 1, 0.85)
d$health <- as.character(cut(d$effect + (d$area == "rural") / 2 + rnorm(n), c(-Inf, -0.3, 0.7, Inf), c("good", "fair", "poor")))
d$health[sample(n, 12)] <- NA
d$income <- round(50 + 8 * d$effect + 6 * (d$age == "middle") + 3 * (d$sex == "M") + rnorm(n, 0, 9), 2)
d$months <- sample(6:12, n, TRUE)
d$visits <- rpois(n, d$months / 6 * (1 + (d$age == "old")))
d$effect <- NULL
write.csv(d, "respondents.csv", row.names = FALSE, na = "", quote = FALSE)

d$pooled <- d$w / 2
d$poor <- as.numeric(d$health == "poor")
standard <- c(middle = 30, old = 17, young = 53)
people <- data.frame(year = rep(2021:2022, each = 2), sex = c("F", "M"), Freq = c(7000, 6000, 7200, 6300) / 2)
plain <- svydesign(~psu, strata = ~stratum, weights = ~pooled, data = d)
corrected <- svydesign(~psu, strata = ~stratum, weights = ~pooled, fpc = ~population, data = d)
jackknife <- as.svrepdesign(plain, type = "JKn", mse = TRUE)
calibrated <- function(design) postStratify(design, ~year + sex, people)
designs <- list(
  with_replacement = plain, corrected = corrected, jackknife = jackknife,
  corrected_calibrated_insured = subset(calibrated(corrected), insured == 1),
  jackknife_calibrated_insured = subset(calibrated(jackknife), insured == 1)
)

combine <- function(fit, weights) survey:::svycontrast.default(fit, weights)
rows <- list()
for (name in names(designs)) {
  design <- designs[[name]]
  keep <- function(what, estimate, se = NA) rows[[length(rows) + 1]] <<- data.frame(design = name, what, estimate = unname(estimate), se = unname(se))
  stat <- function(what, x, at = 1) keep(what, coef(x)[at], SE(x)[at])
  fit <- function(formula, own = design) suppressWarnings(svyglm(formula, own))
  stat("count poor", svytotal(~poor, design, na.rm = TRUE))
  stat("count of all", svytotal(~I(1 + 0 * poor), design, na.rm = TRUE))
  rural <- svytotal(~poor, subset(design, area == "rural"), na.rm = TRUE)
  stat("count poor in rural", rural)
  logged <- svycontrast(rural, quote(log(poor)))
  limits <- exp(coef(logged) + c(-1, 1) * qt(0.975, 10) * c(SE(logged)))
  keep(c("count poor in rural, low", "count poor in rural, high"), limits)
  stat("share poor in rural", svymean(~poor, subset(design, area == "rural"), na.rm = TRUE))

  stat("count poor, city less rural", svytotal(~I(poor * ((area == "city") - (area == "rural"))), design, na.rm = TRUE))
  stat("mean income, F less M", fit(income ~ I(sex == "F")), 2)
  keep("mean income, F less M, t", suppressWarnings(svyttest(income ~ I(sex == "F"), design))$statistic)
  stat("mean income, F less M in town", fit(income ~ I(sex == "F"), subset(design, area == "town")), 2)
  stat("share poor, rural less town", combine(fit(poor ~ 0 + area), c(0, 1, -1)))
  stat("mean income, F less M, 2022 less 2021", fit(income ~ I(sex == "F") * I(year == 2022)), 4)

  for (test in list(
    list("health by area", ~health + area, design), list("health by sex", ~health + sex, design),
    list("health by sex in city", ~health + sex, subset(design, area == "city"))
  )) {
    found <- svychisq(test[[2]], test[[3]], statistic = "F")
    keep(paste0(test[[1]], c(", f", ", df_numerator", ", df_denominator", ", p_value")), c(found$statistic, found$parameter, found$p.value))
  }

  shares <- standard / sum(standard)
  if (name %in% c("with_replacement", "corrected")) {
    stat("standardised income in rural", svymean(~income, subset(svystandardize(design, ~age, ~area, standard), area == "rural")))
    stat("standardised share poor", svymean(~poor, svystandardize(design, ~age, ~1, standard, ~poor), na.rm = TRUE))
  } else {
    stat("standardised income in rural", combine(fit(income ~ 0 + age, subset(design, area == "rural")), unname(shares)))
    stat("standardised share poor", combine(fit(poor ~ 0 + age), unname(shares)))
  }
  stat("standardised income, F less M", combine(fit(income ~ 0 + age:sex), unname(c(shares, -shares))))
  # Weighted by the months, a regression of the visits per month gives the ratio in each class.
  by_age <- suppressWarnings(svyglm(I(visits / months) ~ 0 + age, design, weights = months))
  if (!grepl("jackknife", name)) stat("standardised rate", combine(by_age, unname(shares)))
  else stat("standardised rate", withReplicates(design, function(w, data) sum(shares * tapply(w * data$visits, data$age, sum) / tapply(w * data$months, data$age, sum))))
}
write.csv(do.call(rbind, rows), "tables.csv", row.names = FALSE, na = "")
