# Writes the made-up R files in this folder: run `Rscript make.R` here. Needs haven and bit64.
library(haven)
Sys.setenv(TZ = "UTC")

# One column for each way in which R can store a value.
kinds <- data.frame(descending = 4:1, through_zero = 1:-2, ascending = 1:4)
kinds$deferred <- as.character(c(10L, NA, 30L, 40L))
kinds$deferred_double <- as.character(c(1.5, NA, 3, 4))
kinds$deferred_descending <- as.character(4:1)
kinds$sorted <- sort(c(4, 2, 3, 1), decreasing = TRUE)
kinds$na_values <- labelled_spss(c(20, 998, 999, 1), c(Infant = 1, Skip = 999), na_values = 998:999)
kinds$na_range <- labelled_spss(c(20L, -1L, -9L, NA), na_range = c(-Inf, -1))
kinds$na_text <- labelled_spss(c("P", "X", "N", NA), c(Positive = "P"), na_values = "X")
kinds$text_codes <- labelled(c("a", "b", "c", "d"), c(North = "b", South = "a", South = "c"))
kinds$tagged <- labelled(c(1, tagged_na("a"), 2, 1), c(Yes = 1, No = 2, Refused = tagged_na("a")))
kinds$old_haven <- structure(c(1, 2, 2, 1), labels = c(Yes = 1, No = 2), class = "labelled")
kinds$hmisc <- structure(factor(c("u", "v", "u", NA)), label = "L", class = c("labelled", "factor"))
kinds$big <- bit64::as.integer64(c("13", "-2", NA, "9007199254740993"))
kinds$scaled <- scale(c(1, 3, 5, NA))
kinds$one_column <- matrix(c(1L, NA, 3L, 4L))
kinds$pair <- cbind(pos = 1:4, neg = c(5L, 6L, NA, 8L))
kinds$nested <- data.frame(a = 4:1, b = letters[1:4])
kinds$na_level <- addNA(factor(c("u", NA, "v", "u")))
kinds$ordered <- ordered(c("low", "high", NA, "low"), c("low", "high"))
days <- c("2020-03-01", "2020-04-01", NA, "2021-01-01")
kinds$date <- as.Date(days) + 0.5
kinds$zoned <- as.POSIXct(days, tz = "Asia/Jakarta")
kinds$fields <- as.POSIXlt(paste(days, "23:30"), tz = "America/Lima", format = "%Y-%m-%d %H:%M")
later <- as.POSIXlt(days)
later$mon <- later$mon + 11L
kinds$overflowing <- later
saveRDS(kinds, "kinds.rds")

# A stepped wedge whose months were made into times on computers in several zones.
months <- seq(as.Date("2020-02-01"), by = "month", length.out = 4)
wedge <- data.frame(cluster = rep(c("A", "B", "C"), each = 4), cases = 1:12, controls = 32:21)
wedge$start <- rep(months[2:4], each = 4)
local_time <- function(zone, clock = "00:00") {
  structure(as.POSIXct(paste(rep(months, 3), clock), tz = zone), tzone = "")
}
zones <- c("Asia/Jakarta", "Asia/Kathmandu", "Europe/London", "America/New_York", "UTC")
for (zone in zones) wedge[[basename(zone)]] <- local_time(zone)
wedge$clinic_hours <- local_time("Asia/Jakarta", c("06:10", "09:45"))
wedge$unknown_zone <- structure(wedge$Jakarta, tzone = "WIB-7")
wedge$mended <- wedge$clinic_hours
attr(wedge$mended, "tzone") <- "Asia/Jakarta"
saveRDS(wedge, "zones.rds")
