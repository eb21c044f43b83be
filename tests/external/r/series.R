# Simulates series.csv, and writes R's answers for it to series_answers.csv.
# Run `Rscript series.R` in this folder. It needs the package gnm.
library(gnm)
library(splines)
set.seed(2028)

# Two years of overdispersed counts.
d <- data.frame(date = seq(as.Date("2021-01-01"), as.Date("2022-12-31"), by = "day"))
season <- -cos(2 * pi * seq_len(nrow(d)) / 365.25)
spells <- function() as.numeric(arima.sim(list(ar = 0.6), nrow(d)))
d$heat <- round(12 + 9 * season + 3 * spells(), 1)
d$ozone <- round(40 + d$heat + 8 * spells(), 1)
d$count <- rnbinom(nrow(d), size = 50, mu = 25 * exp(0.002 * d$ozone + 0.001 * (d$heat - 15)^2))
write.csv(d, "series.csv", row.names = FALSE, quote = FALSE)

d$stratum <- factor(format(d$date, "%Y %m %u"))
answers <- NULL
conditional_poisson <- function(model, formula, data) {
  fit <- gnm(formula, eliminate = stratum, family = poisson, data = data, tolerance = 1e-10)
  se <- sqrt(vcov(fit)["x", "x"])
  dispersion <- sum(residuals(fit, "pearson")^2) / fit$df.residual
  answers <<- rbind(answers, data.frame(model, beta = coef(fit)[["x"]], se, quasi_se = se * sqrt(dispersion)))
}

conditional_poisson("same day", count ~ x + heat, transform(d, x = ozone / 10))
lagged <- transform(d, x = (ozone + c(NA, head(ozone, -1))) / 20)
lagged$curve <- ns(d$heat, 4)
conditional_poisson("lags and a spline", count ~ x + curve, lagged[-1, ])

# The weekly component: the mean in a week, from Monday, of what is left after the monthly means.
d$x <- d$ozone / 10
d$week <- ave(d$x - ave(d$x, format(d$date, "%Y %m")), format(d$date, "%G %V"))
conditional_poisson("weekly_adjusted", count ~ x + week, d)

write.csv(answers, "series_answers.csv", row.names = FALSE)
