# Simulates five cities, and stores what gnm, metafor and survival make of them. Run it in this folder.
suppressMessages({library(gnm); library(splines); library(metafor); library(survival)})
set.seed(15)
lagged <- function(x, lag) c(rep(NA, lag), head(x, length(x) - lag))
dates <- seq(as.Date("2018-01-01"), as.Date("2019-12-31"), by = "day")
cities <- lapply(1:5, function(i) {
  season <- -cos(2 * pi * seq_along(dates) / 365.25)
  temp <- round(8 + 2 * i + 8 * season + 2.5 * arima.sim(list(ar = 0.6), length(dates)), 1)
  pm <- round(exp(3 + 0.35 * arima.sim(list(ar = 0.4), length(dates))), 1)
  people <- round(runif(length(dates), 800, 1200))
  bend <- (temp - 10 - 2 * i)^2 * 0.0004 * i
  risk <- bend + 0.5 * c(0, head(bend, -1)) + 0.002 * i * pm + rnorm(length(dates), 0, 0.05)
  data.frame(date = dates, location = letters[i], temp = c(temp), pm = c(pm), people,
             count = rpois(length(dates), 0.1 * people * exp(c(risk))))
})
write.csv(do.call(rbind, cities), "cities.csv", row.names = FALSE, quote = FALSE)

answers <- NULL
keep <- function(name, beta, se = NA) answers <<- rbind(answers, data.frame(name, beta = c(beta), se = c(se)))
fit <- function(days, X, strata = "%Y %m %u", offset = rep(0, nrow(days))) {
  used <- complete.cases(X)
  y <- days$count[used]; X <- X[used, , drop = FALSE]; o <- offset[used]
  stratum <- factor(paste(days$location, format(days$date, strata))[used])
  model <- gnm(y ~ X + offset(o), eliminate = stratum, family = quasipoisson, tolerance = 1e-10)
  list(beta = c(coef(model)), vcov = unclass(vcov(model))[, , drop = FALSE])
}
contrast <- function(name, model, w) {
  w <- c(w, rep(0, length(model$beta) - length(w)))
  keep(name, w %*% model$beta, sqrt(w %*% model$vcov %*% w))
}
spline_of <- function(knots) function(x) ns(x, knots = knots[2:4], Boundary.knots = knots[c(1, 5)])
shares <- c(0, 0.1, 0.75, 0.9, 1)
lags <- ns(0:7, knots = exp((1 + log(7)) / 2 - 1), intercept = TRUE)
crossed <- function(x, basis) {
  B <- basis(x)
  do.call(cbind, lapply(1:4, function(v) sapply(0:7, function(l) lagged(B[, v], l)) %*% lags))
}
difference <- function(basis, value, centre) c(basis(value) - basis(centre))

# A curve with distributed lags in the last city, and its attributable fraction.
e <- cities[[5]]
basis <- spline_of(quantile(e$temp, shares))
X <- crossed(e$temp, basis)
curve <- fit(e, X)
hot <- difference(basis, quantile(e$temp, 0.99), 20)
contrast("curve p99", curve, kronecker(hot, colSums(lags)))
contrast("curve p1", curve, kronecker(difference(basis, quantile(e$temp, 0.01), 20), colSums(lags)))
contrast("curve p99 lag 1", curve, kronecker(hot, lags[2, ]))
fraction <- function(x, beta) {
  eta <- crossed(x, function(x) sweep(basis(x), 2, basis(20))) %*% beta
  1 - sum(e$count * exp(-eta), na.rm = TRUE) / sum(e$count[!is.na(eta)])
}
keep("attributable total", fraction(e$temp, curve$beta))
keep("attributable above", fraction(pmax(e$temp, 20), curve$beta))
remains <- function(beta) log(1 - fraction(e$temp, beta))
slope <- apply(diag(1e-6, 12), 1, function(h) (remains(curve$beta + h) - remains(curve$beta - h)) / 2e-6)
reach <- qnorm(0.975) * sqrt(c(slope %*% curve$vcov %*% slope))
keep(c("attributable lower", "attributable upper"), 1 - exp(remains(curve$beta) + c(reach, -reach)))

# The same with the weekly part of each column, after its yearly and monthly means.
mean_by <- function(x, by) ave(x, by, FUN = function(x) mean(x, na.rm = TRUE))
weekly <- apply(X, 2, function(x) {
  mean_by(x - mean_by(x, format(e$date, "%Y %m")), (as.integer(e$date) + 3) %/% 7)
})
contrast("weekly p99", fit(e, cbind(X, weekly)), kronecker(hot, colSums(lags)))

by_lag <- fit(e, cbind(sapply(0:2, function(l) lagged(e$pm, l) / 10), X))
contrast("pm sum", by_lag, c(1, 1, 1))
contrast("pm lag 2", by_lag, c(0, 0, 1))
contrast("month and offset", fit(e, cbind(e$pm / 10), "%Y %m", log(e$people)), 1)
runs <- rle(e$temp > quantile(e$temp, 0.9))
wave <- rep(runs$values & runs$lengths >= 2, runs$lengths) * 1
contrast("wave", fit(e, cbind(wave)), 1)
pm <- (e$pm - median(e$pm)) / 10
product <- fit(e, cbind(pm, wave, pm * wave))
contrast("object_only", product, 1)
contrast("both", product, c(1, 1, 1))
contrast("interaction", product, c(0, 0, 1))

# Two stages: a line, and then the curves.
tight <- list(threshold = 1e-14)
lines <- lapply(cities, function(days) fit(days, cbind(days$pm / 10)))
pooled <- rma(sapply(lines, `[[`, "beta"), sapply(lines, `[[`, "vcov"), control = tight)
keep("pooled line", pooled$beta, pooled$se)
keep(c("line q", "line tau squared"), c(pooled$QE, pooled$tau2))
keep("predicted line", blup(pooled)$pred[5], blup(pooled)$se[5])
summing <- kronecker(diag(4), t(colSums(lags)))
curves <- lapply(cities, function(days) fit(days, crossed(days$temp, spline_of(quantile(days$temp, shares)))))
long <- data.frame(y = unlist(lapply(curves, function(m) summing %*% m$beta)),
                   column = factor(rep(1:4, 5)), city = rep(1:5, each = 4))
V <- bldiag(lapply(curves, function(m) summing %*% m$vcov %*% t(summing)))
pooled <- rma.mv(y, (V + t(V)) / 2, mods = ~ column - 1, random = ~ column | city, struct = "UN", data = long,
                 control = list(rel.tol = 1e-10, iter.max = 5000, eval.max = 5000))
averaged <- function(p) rowMeans(rbind(sapply(cities, function(days) quantile(days$temp, p))))
contrast("pooled p99", list(beta = c(pooled$beta), vcov = vcov(pooled)),
         difference(spline_of(averaged(shares)), averaged(0.99), 16))
keep("curve q", pooled$QE)

# Ready-made case and referent rows.
events <- sample(nrow(e), 400, prob = e$count / e$people, replace = TRUE)
stratum <- format(e$date, "%Y %m %u")
rows <- do.call(rbind, lapply(seq_along(events), function(i) {
  days <- which(stratum == stratum[events[i]])
  data.frame(person_id = i, event = as.integer(days == events[i]), temp = e$temp[days], pm = e$pm[days])
}))
write.csv(rows, "periods.csv", row.names = FALSE, quote = FALSE)
basis <- spline_of(quantile(rows$temp, shares))
model <- clogit(event ~ basis(temp) + ns(pm, 3) + strata(person_id), rows)
contrast("periods p99", list(beta = coef(model), vcov = vcov(model)), difference(basis, quantile(rows$temp, 0.99), 20))
model <- clogit(event ~ pm + basis(temp) + strata(person_id), rows)
contrast("periods pm", list(beta = coef(model), vcov = vcov(model)), 1)
write.csv(answers, "answers.csv", row.names = FALSE, quote = FALSE)
