# Simulates periods.csv, and writes R's answers for it to periods_answers.csv.
# Run `Rscript periods.R` in this folder. It needs the package survival.
library(survival)
set.seed(2027)

# 400 cases and 200 time controls, with two to six periods each. The period at time 0 is the case period.
size <- sample(2:6, 600, replace = TRUE)
d <- data.frame(person_id = rep(seq_along(size), size), time = 1 - sequence(size))
d$is_case <- as.integer(d$person_id <= 400)
d$index <- as.integer(d$time == 0)
d$event <- d$index * d$is_case
draw <- function(log_odds) rbinom(nrow(d), 1, plogis(log_odds))
habit <- rep(rnorm(600), size)
d$ill <- draw(-0.7 + 0.6 * d$event)
d$a <- draw(-0.6 + habit + 0.7 * d$event + 0.5 * d$ill + 0.1 * d$time)
d$b <- draw(-0.8 + 0.5 * habit + 0.3 * d$event + 0.6 * d$a)
d$c <- draw(-0.3 + 0.2 * d$event)
d$pressure <- round(rnorm(nrow(d), 120 + 2 * d$event, 10))
write.csv(d[setdiff(names(d), c("is_case", "index"))], "periods.csv", row.names = FALSE, quote = FALSE)

answers <- NULL
keep <- function(model, term, beta, se, robust_se = NA) {
  answers <<- rbind(answers, data.frame(model, term, beta, se, robust_se))
}
# With one event in a stratum, Breslow's likelihood is the exact one, and it has a robust variance.
conditional <- function(model, formula, data, terms) {
  data$stratum <- if (is.null(data$copy)) data$person_id else paste(data$person_id, data$copy)
  formula <- update(formula, . ~ . + strata(stratum) + cluster(person_id))
  fit <- clogit(formula, data, method = "breslow", control = coxph.control(eps = 1e-11))
  at <- match(terms, names(coef(fit)))
  keep(model, names(terms), coef(fit)[at], sqrt(diag(fit$naive.var))[at], sqrt(diag(fit$var))[at])
}
cases <- subset(d, is_case == 1)

test <- mantelhaen.test(table(cases$a, cases$event, cases$person_id))
keep("mantel_haenszel", "a", log(test$estimate), diff(log(test$conf.int)) / (2 * qnorm(0.975)))
conditional("conditional", event ~ a + ill + pressure, cases, c(a = "a", ill = "ill", pressure = "pressure"))
conditional("time_controls", index ~ a + a:is_case, d, c(a = "a:is_case", `a:trend` = "a"))
flipped <- clogit(a ~ event + time + strata(person_id), cases, method = "exact")
keep("flipped_linear", c("a", "time"), coef(flipped), sqrt(diag(vcov(flipped))))

# Kubota's weights, as an offset.
w <- transform(cases, m1 = ave(a, person_id, FUN = sum), m0 = ave(1 - a, person_id, FUN = sum))
w <- subset(w, m1 > 0 & m0 > 0)
pi10 <- with(subset(w, event == 1), mean(m1[a == 0]) / mean(m0[a == 1]))
w$log_weight <- log(ifelse(w$a == 1, pi10 / w$m1, 1 / w$m0))
conditional("weighted", event ~ a + ill + offset(log_weight), w, c(a = "a", ill = "ill"))

# A contrast is an interaction with the copy, in two copies of the data that are clustered by person.
copies <- function(first, second) rbind(transform(first, copy = 1), transform(second, copy = 0))
conditional("contrast", event ~ x + x:copy + ill + ill:copy,
            copies(transform(cases, x = a), transform(cases, x = b)), c(ab = "x:copy"))
conditional("contrast with time controls", index ~ x + x:copy + x:is_case + x:copy:is_case,
            copies(transform(d, x = a), transform(d, x = b)), c(ab = "x:copy:is_case", `ab:trend` = "x:copy"))

conditional("joint", event ~ a * b + ill, cases,
            c(`ab:object_only` = "a", `ab:precipitant_only` = "b", `ab:interaction` = "a:b", ill = "ill"))
conditional("contrast of joint", event ~ a * x + ill + (a * x + ill):copy,
            copies(transform(cases, x = b), transform(cases, x = c)), c(ab = "a:x:copy"))

# Six parameters, on the case period and the one before it.
pairs <- subset(cases, time >= -1)
a_other <- ave(pairs$a, pairs$person_id, FUN = rev)
b_other <- ave(pairs$b, pairs$person_id, FUN = rev)
pairs <- transform(pairs,
  object_only = a * (1 - a_other) * (1 - b) * (1 - b_other),
  precipitant_only = b * (1 - b_other) * (1 - a) * (1 - a_other),
  both = a * b * (1 - a_other) * (1 - b_other),
  object_on_precipitant = a * (1 - a_other) * b * b_other,
  precipitant_on_object = b * (1 - b_other) * a * a_other,
  switch = a * (1 - b) * (1 - a_other) * b_other)
six <- c("object_only", "precipitant_only", "both", "object_on_precipitant", "precipitant_on_object", "switch")
conditional("six_parameter", reformulate(c(six, "ill"), "event"), pairs,
            setNames(c(six, "ill"), c(paste0("ab:", six), "ill")))
# The coefficient of an "on" term is its excess over the "only" term, once that term takes in both.
pairs$precipitant <- pairs$precipitant_only + pairs$precipitant_on_object
conditional("six_parameter test", reformulate(c("precipitant", six[-2], "ill"), "event"), pairs,
            c(precipitant_on_object = "precipitant_on_object"))

write.csv(answers, "periods_answers.csv", row.names = FALSE, na = "")
