-- The SQL of one study, in order, as casecrossover 0.3.0 runs it in DuckDB. sql/README.md defines
-- its terms. Only the columns of the inputs were read to write it. So a run can differ from it in these ways:
--   * It settles the decimal mark, the order of day and month, and any categories from the data.
--   * It repeats a round of the draw of controls as needed, and counts large data in shards of people.
--   * It adds small checks, and locates any faulty row. `run --show-sql` prints those too.
-- Values stand in the text here, but reach the engine as bound parameters. Working files go to work/.

-- Not a table: the functions with which the stages read a cell. What cannot be read becomes null.
-- Inside the engine, every date is a whole number of days since 1 January 1970.
-- `[f(x) for x in [value]][1]` names a value, which DuckDB would otherwise plan and work out again wherever f uses it.

create macro day_number(date_value) as
    case when date_value between date '1800-01-01' and date '9999-12-31'
        then (date_value - date '1970-01-01')::integer end;

create macro calendar_date(day) as date '1970-01-01' + day::integer;

-- `trim` takes spaces only, and is several times slower when it is given more to take.
create macro trimmed(cell) as trim(replace(replace(replace(cell, chr(9), ' '), chr(10), ' '), chr(13), ' '));

create macro is_blank(cell) as
    coalesce(list_contains(['', 'NA', 'N/A', '#N/A', '.', 'NULL', 'NAN', '\N'], upper(trimmed(cell))), true);

-- Text that looks the same is the same: a no-break space is a space, an accent has one form, and the wide
-- letters and digits of East Asian text are the usual ones.
create macro one_form(cell) as
    case when strlen(cell) = length(cell) then cell else nfc_normalize(translate(
        cell,
        chr(160) || '０１２３４５６７８９ＡＢＣＤＥＦＧＨＩＪＫＬＭＮＯＰＱＲＳＴＵＶＷＸＹＺａｂｃｄｅｆｇｈｉｊｋｌｍｎｏｐｑｒｓｔｕｖｗｘｙｚ．－',
        ' 0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz.-'
    )) end;

-- R writes 100000 as 1e+05, exactly. A spreadsheet writes 1.23457E+17, and has lost digits.
create macro is_round_number(cell) as regexp_full_match(cell, '[1-9](\.\d{1,4})?e\+(0[5-9]|1[0-4])');

-- A word needs no tidying, unless it begins with the N of a blank.
create macro read_label(cell) as
    case
        when regexp_full_match(cell, '[A-MO-Za-mo-z]\w*') then cell
        when is_blank(cell) then null
        when is_round_number(cell) then cell::double::bigint::varchar
        else regexp_replace(one_form(trimmed(cell)), '^(-?\d+)[.,]0+$', '\1')
    end;

-- Most ids need no tidying, and that is far quicker to recognise than to do.
create macro read_id(cell) as
    case
        when regexp_full_match(cell, '[0-9]+|[0-9A-Za-z_/=-]{5,}') then cell
        when is_round_number(cell) or not regexp_full_match(trimmed(cell), '\d[.,]?\d*[eE]\+\d+')
            then read_label(cell)
    end;

-- For an id that is only compared with ids that need no tidying and have `shortest` bytes or more. Tidying
-- shortens, so a cell that is no longer either is one of them as it stands, or is none. The exceptions are
-- left to read_id: a number with an exponent, and whatever could be a blank.
create macro compares_as_written(cell, shortest) as
    strlen(cell) between 5 and shortest and cell >= '0' and not contains(cell, '+')
        and not prefix(cell, 'N') and not prefix(cell, 'n') and not prefix(cell, '\');

create macro id_to_compare(cell, shortest) as
    case when compares_as_written(cell, shortest) then cell else read_id(cell) end;

-- Most rows of other people are dropped by this number, before any cell is read. 0 says that it cannot tell.
create macro id_hash(cell, shortest) as
    case when compares_as_written(cell, shortest) then hash(cell) else 0::ubigint end;

-- A code of four digits or more that was saved as a fraction, such as 1118084.0, is that whole number.
-- Loose matching also ignores dots and letter case.
create macro whole_code(cell) as
    case
        when is_round_number(cell) then cell::double::bigint::varchar
        else regexp_replace(cell, '^([1-9]\d{3,})[.,]0+$', '\1')
    end;

create macro plain_code(cell, is_exact) as
    [
        case when is_exact then whole_code(tidy) else upper(replace(whole_code(tidy), '.', '')) end
        for tidy in [one_form(trimmed(cell))]
    ][1];

-- The form of a code, in which A stands for any letters and 9 for any digits.
create macro form_of(code) as regexp_replace(regexp_replace(replace(trim(code), '.', ''), '\pL+', 'A', 'g'), '\d+', '9', 'g');

-- A number may have either decimal mark. Where `mark` is null, one that could part thousands is refused.
create macro has_doubtful_mark(cell, mark) as
    case mark
        when '.' then contains(cell, ',')
        when ',' then contains(cell, '.')
        else regexp_full_match(cell, '[-+]?[1-9]\d{0,2}[.,]\d{3}')
    end;

create macro tidy_number(cell, mark) as
    case
        when list_contains(['TRUE', 'YES', 'Y'], upper(cell)) then 1
        when list_contains(['FALSE', 'NO', 'N'], upper(cell)) then 0
        when not has_doubtful_mark(cell, mark) and regexp_full_match(cell, '[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?')
            then replace(cell, ',', '.')::double
    end;

-- DuckDB's own cast is quick, but takes 1_0 for ten and any dot for a decimal point.
create macro read_number(cell, mark) as
    case
        when isfinite(try_cast(cell as double)) and not contains(cell, '_')
            and (mark is not distinct from '.' or not contains(cell, '.')) then try_cast(cell as double)
        else [tidy_number(tidy, mark) for tidy in [replace(trimmed(cell), chr(8722), '-')]][1]
    end;

create macro if_whole(amount) as case when amount % 1 = 0 then try_cast(amount as integer) end;

create macro read_whole(cell, mark) as
    case when try_cast(cell as integer)::varchar = cell then try_cast(cell as integer)
        else [if_whole(amount) for amount in [read_number(cell, mark)]][1] end;

-- A date without its time of day, and with a hyphen for every separator.
create macro bare_date(cell) as
    regexp_replace(
        regexp_replace(
            regexp_replace(cell, '^(\d{8})[.,]0+$', '\1'),
            '(\d)([T ]+\d{1,2}[:.]\d\d.*|T\d{4,6}.*|:\d\d:\d\d.*|Z|[-+]\d\d:\d\d|\x{65E5})$', '\1'
        ),
        '[/., \x{5E74}\x{6708}]+', '-', 'g'
    );

-- The day that fits one of the patterns. Without the length, 2015111 would be read as 1 November.
-- A cell must have a digit, as strptime takes the words epoch and infinity for days.
create macro day_by_patterns(cell, patterns) as
    [
        day_number(parsed::date)
        for parsed in [try_strptime(case when not regexp_full_match(cell, '\d{1,7}([.,]0+)?|\D*') then bare_date(cell) end, patterns)]
    ][1];

-- A date in which the name of the month, if it is among `names`, is replaced by the same entry of `months`.
create macro with_month(cell, names, months) as
    regexp_replace(cell, '\pL{3,}', months[list_position(names, lower(strip_accents(regexp_extract(cell, '\pL{3,}'))))]);

create macro read_day(cell, patterns) as
    case when cell like '____-__-__' then day_number(try_cast(cell as date))
        else day_by_patterns(trimmed(cell), patterns) end;

-- The name of the band that a number falls in. Each band runs from its break up to the next.
create macro band(amount, breaks, names) as
    case when amount is null then 'missing'
        else names[1 + len(list_filter(breaks, lambda lowest: lowest <= amount))] end;

create macro season(day) as ['winter', 'spring', 'summer', 'autumn'][month(calendar_date(day)) % 12 // 3 + 1];

-- A row's `fault` is the number of a rule that it breaks, or one of these marks. They are negative, and say why
-- a row that does not count has been read.
-- A reversal that is dated too late to matter, and may show how reversals are dated.
create macro late_mark() as -1;

-- A sound row that may be a reversal of one that counts, or the twin of such a reversal.
create macro spare_mark() as -2;

-- A faulty row that the table's `where` drops. It is neither kept nor reported.
create macro dropped_mark() as -3;

-- A sound row that is so early that it matters to the probes alone.
create macro probe_mark() as -4;

-- The input tables are views in this schema, and a window has one of these roles.
create schema input;
create type role as enum ('case', 'time_controls', 'future_cases', 'self', 'own_event');

-- Not a table: the functions that the stages of a claims study share.

-- Completed years, or null if the birth is unknown or later. Day numbers have no birthdays.
create or replace macro age_at(day, birth_date, counts_days) as
    case
        when birth_date > day then null
        when counts_days then floor((day - birth_date) / 365.25)::integer
        else year(calendar_date(day)) - year(calendar_date(birth_date))
            - (100 * month(calendar_date(day)) + day(calendar_date(day))
                < 100 * month(calendar_date(birth_date)) + day(calendar_date(birth_date)))::integer
    end;

-- How many of the breaks an amount reaches, or -1 if it is unknown.
create or replace macro band_number(amount, breaks) as
    case when amount is null then -1 else len(list_filter(breaks, lambda lowest: lowest <= amount)) end;

-- A row with a negative size is a reversal.
create or replace macro is_reversal(days_supply, quantity, packages) as
    coalesce(days_supply < 0 or quantity < 0 or packages < 0, false);

-- Units over units a day, rounded up to whole days. An amount that was once held in four bytes can be two
-- millionths too large, which adds no day.
create or replace macro days_of(quantity, packages, units_per_day) as
    case when quantity is not null and units_per_day > 0
        then ceil(least(abs(coalesce(packages, 1) * quantity / units_per_day), 1e7) * (1 - 2e-6))::integer end;

-- A supply of 0, or one longer than max_supply_days, counts as missing.
create or replace macro usable(days, max_supply_days) as
    case when days between 1 and coalesce(max_supply_days, 2000000000) then days end;

-- A whole number below `choices`, which looks random but follows from the case and the seed alone.
create or replace macro luck(person_id, index_day, seed, choices) as
    (md5_number_lower(concat_ws(' ', person_id, index_day, seed)) % choices::ubigint)::integer;

-- Orders a case's control periods in a way that looks random, but follows from the case and the seed alone.
create or replace macro draw_order(person_id, index_day, seed, days_back) as
    md5_number_lower(concat_ws(' ', person_id, index_day, seed, days_back));

create or replace table code_entries (
    list varchar,
    entry varchar,
    kind varchar,
    first_code varchar,
    last_code varchar,
    is_exclusion boolean
);
insert into code_entries values
    ('exposures.nsaid', 'M01A*', 'prefix', 'M01A', null, false),
    ('outcomes.bleed', 'K92*', 'prefix', 'K92', null, false);

create or replace table code_lists (
    list varchar,
    source varchar,
    takes_all boolean,
    has_exclusions boolean,
    where_of varchar
);
insert into code_lists values
    ('exposures.nsaid', 'dispensings', false, false, null),
    ('outcomes.bleed', 'events', false, false, null);

create or replace table sources (
    source varchar,
    is_exact boolean,
    separator varchar,
    reversal_days integer,
    has_units boolean,
    ends_may_be_imputed boolean
);
insert into sources values
    ('dispensings', false, null, 0, false, false),
    ('events', false, null, 0, false, false);

create or replace table spellings as
from (select unnest([]::varchar[]) as "source", unnest([]::varchar[]) as "spelling", unnest([]::varchar[][]) as "meets", unnest([]::bigint[]) as "rows")
union all
(
-- sql/codes/spellings.sql
-- One row per code as it is spelled in one input table, with its number of rows.
-- Codes are few and rows are many, so the lists are matched against these, once.
-- Reads: the tally of one input table.   Given: what parts the codes, if a cell can hold several.
-- Here: separator = null.
select source, code as spelling, meets, rows
from (select source, code, meets, sum(rows)::bigint as rows from (
-- sql/inputs/tally.sql
-- One row per set of files and combination of the cells that hold a code or that a `where` looks at, with
-- its number of rows. `skipped_because` is null for the rows that the study reads.
-- Reads: the user's files, or the counts that a store has of them.   Given: how each file spells each column.
select
    'dispensings' as source,
    coalesce(key_0::varchar, '') as code,
    null::varchar[] as meets,
    case when not (true) then 'not selected by where' when false then 'with no date' end as skipped_because,
    rows
from (
    select c2 as key_0, count(*) as rows
    from read_csv(['dispensings.csv'], hive_partitioning = false, columns = {c0: 'varchar', c1: 'varchar', c2: 'varchar', c3: 'varchar'}, auto_detect = false, header = false, skip = 1, quote = '"', escape = '"', delim = ',', compression = 'none') as stored
    where true and (c0 is not null or coalesce(c0::varchar, c1::varchar, c2::varchar, c3::varchar) is not null)
    group by all
)
where rows > 0
) where skipped_because is null group by all)
)
union all
(
-- sql/codes/spellings.sql
-- One row per code as it is spelled in one input table, with its number of rows.
-- Codes are few and rows are many, so the lists are matched against these, once.
-- Reads: the tally of one input table.   Given: what parts the codes, if a cell can hold several.
-- Here: separator = null.
select source, code as spelling, meets, rows
from (select source, code, meets, sum(rows)::bigint as rows from (
-- sql/inputs/tally.sql
-- One row per set of files and combination of the cells that hold a code or that a `where` looks at, with
-- its number of rows. `skipped_because` is null for the rows that the study reads.
-- Reads: the user's files, or the counts that a store has of them.   Given: how each file spells each column.
select
    'events' as source,
    coalesce(key_0::varchar, '') as code,
    null::varchar[] as meets,
    case when not (true) then 'not selected by where' when false then 'with no date' end as skipped_because,
    rows
from (
    select c2 as key_0, count(*) as rows
    from read_csv(['events.csv'], hive_partitioning = false, columns = {c0: 'varchar', c1: 'varchar', c2: 'varchar'}, auto_detect = false, header = false, skip = 1, quote = '"', escape = '"', delim = ',', compression = 'none') as stored
    where true and (c0 is not null or coalesce(c0::varchar, c1::varchar, c2::varchar) is not null)
    group by all
)
where rows > 0
) where skipped_because is null group by all)
);

-- sql/codes/plain_codes.sql
-- One row per spelling, with the plain code that it is compared as.
-- Reads: spellings, sources, code_entries.
create or replace table plain_codes as
with spelled as (
    select distinct source, spelling, plain_code(spelling, is_exact) as plain_code,
        regexp_extract(spelling, '^([1-9]\d{0,2})\.0$', 1) as whole_number
    from spellings join sources using (source)
),

-- 410.0 is a code of its own in ICD-9. It is 410 only in a table where no code has any other decimal,
-- and then only if 410 occurs or is listed, and 4100 is not.
with_decimals as (
    select distinct source from spelled where regexp_matches(spelling, '[A-Za-z].*\.|\d\.\d*[1-9]')
),

listed as (
    select replace(trim(first_code), '.', '') as code from code_entries
)

select
    source,
    spelling,
    case
        when whole_number <> ''
            and source not in (from with_decimals)
            and whole_number || '0' not in (from listed)
            and whole_number in (from listed union all select spelling from spelled)
            then whole_number
        else plain_code
    end as plain_code
from spelled;

-- sql/codes/code_matches.sql
-- One row per entry of a code list and spelling that it matches. A prefix or a range matches no blank.
-- Reads: code_entries, code_lists, sources, plain_codes.
create or replace table code_matches as
with entries as (
    select
        list, source, entry, kind, is_exclusion,
        plain_code(first_code, is_exact) as first_code,
        plain_code(last_code, is_exact) as last_code
    from code_entries join code_lists using (list) join sources using (source)
),

beginnings as (
    select source, spelling, left(plain_code, letters) as beginning
    from plain_codes
    join (select distinct source, length(first_code) as letters from entries where kind = 'prefix') using (source)
    where length(plain_code) >= letters and not is_blank(spelling)
)

select list, entries.source, entry, spelling, is_exclusion
from entries join plain_codes on plain_codes.source = entries.source and plain_code = first_code
where kind = 'code'
union
select list, entries.source, entry, spelling, is_exclusion
from entries join beginnings on beginnings.source = entries.source and beginning = first_code
where kind = 'prefix'
union
select list, entries.source, entry, spelling, is_exclusion
from entries join plain_codes using (source)
where kind = 'range'
    and plain_code >= first_code
    and left(plain_code, length(last_code)) <= last_code
    and not is_blank(spelling);

-- sql/codes/list_spellings.sql
-- One row per code list and spelling that is in it: matched by an entry, and by no exclusion.
-- A list with no entry takes every spelling. Of a row with several codes, an empty cell is not one.
-- Reads: code_matches, code_lists, plain_codes, sources.
create or replace table list_spellings as
with matched as (
    select list, source, spelling from code_matches where not is_exclusion
    union
    select list, source, spelling
    from code_lists join plain_codes using (source) join sources using (source)
    where takes_all and not (has_exclusions and separator is not null and is_blank(spelling))
    except
    select list, source, spelling from code_matches where is_exclusion
)

select list, source, spelling, plain_code, where_of
from matched join plain_codes using (source, spelling) join code_lists using (list, source);

-- sql/codes/codes.sql
-- The results' `codes` table: one row per entry of a list and spelling that it matched, with the rows of
-- the whole table that have it and meet the list's `where`. An entry that matched nothing has a row too.
-- Reads: code_entries, code_lists, code_matches, spellings, list_spellings.
with entries as (
    select list, entry, is_exclusion, min(rowid) as position from code_entries group by all
)

select
    list, source as "table", entry, spelling,
    coalesce(sum(rows) filter (where where_of is null or list_contains(meets, where_of)), 0)::bigint as rows,
    is_exclusion or (spelling is not null and not bool_or(list_spellings.list is not null)) as is_excluded
from entries
join code_lists using (list)
left join code_matches using (list, source, entry, is_exclusion)
left join spellings using (source, spelling)
left join (select list, source, spelling from list_spellings) as list_spellings using (list, source, spelling)
group by list, source, entry, spelling, is_exclusion, position
order by position, source, spelling;

-- sql/codes/list_codes.sql
-- One row per code list and value of `code` in the input that puts a row in the list.
-- If `where_of` is not null, the row must also meet the `where` of that name.
-- In a table with several codes in a row, any one of them can match.
-- Reads: list_spellings, sources.   Given: the tally of each such table, and what parts its codes.
create or replace table list_codes as
select list, source, spelling as code, plain_code, where_of
from list_spellings join sources using (source)
where separator is null;

-- sql/inputs/rows.sql
-- One row per row of an input table, under its contract's names.
-- `fault` is null, or the number of the first rule of the contract that the row breaks.
-- `meets` names the code lists whose `where` the row meets.
-- Reads: the user's files.   Given: how each file spells each column, and maybe the only people who are wanted.
create or replace view input.events as
select
    person_id, date, null::integer as end_date, null::integer as days_supply, null::double as quantity, null::double as packages, null::double as units_per_day, null::double as dose, 'events' as source, code, meets,
    case
        when person_id is null then 0
        when date is null then 1
    end::smallint as fault
from (
    select
        read_id(c0::varchar) as person_id,
        read_day(c1::varchar, ['%Y-%m-%d', '%Y%m%d', '%d%b%Y', '%d-%b-%Y', '%d-%B-%Y', '%b-%d-%Y', '%B-%d-%Y']) as date,
        coalesce(c2::varchar, '') as code,
        null::varchar[] as meets
    from read_csv(['events.csv'], hive_partitioning = false, columns = {c0: 'varchar', c1: 'varchar', c2: 'varchar'}, auto_detect = false, header = false, skip = 1, quote = '"', escape = '"', delim = ',', compression = 'none') as stored
    where true
        and (c0 is not null or coalesce(c0::varchar, c1::varchar, c2::varchar) is not null)
        and c2::varchar in (select code from list_codes where source = 'events' and list in (select unnest(['outcomes.bleed'])))
);

-- sql/claims/cohort/coded_rows.sql
-- One row per input row whose code is in the list of an outcome, a history, the cohort or the controls' nest.
-- Reads: one input table, narrowed to those codes; people_with_outcomes. Each table that such a list names is added in turn.
-- Given: whether only the people who have an outcome can enter the study, and whether any of the
-- tables has dispensings, which can be reversed.
create or replace table coded_rows as
select
    source, person_id, date, code, meets, fault,
from input.events;

create or replace view readable as
from coded_rows where fault is null;

-- None of these rows is a reversal.
create or replace view standing as
from readable;

-- sql/claims/cohort/listed_rows.sql
-- One row per code list and row that is in it, once reversals have cancelled their dispensings.
-- In a screen of outcomes, there is one for each `member` that the row counts for.
-- Reads: standing, list_codes and, with such a screen, outcome_codes.
create or replace view listed_rows as
select list, '' as member, standing.*
from standing
join (select distinct list, source, code, where_of from list_codes) using (source, code)
where where_of is null or list_contains(meets, where_of);

create or replace table outcomes (
    outcome smallint,
    name varchar,
    list varchar,
    member varchar,
    washout_days integer,
    occurrence varchar
);
insert into outcomes values
    (0, 'bleed', 'outcomes.bleed', '', 60, 'first');

-- sql/claims/cohort/event_days.sql
-- One row per outcome, person and day with an event. Rows of one day are one event.
-- Where they disagree in a column that makes subgroups, its level is 'mixed'.
-- Reads: listed_rows, outcomes.
create or replace table event_days as
select
    outcome, person_id, date as day, count(*) as rows,
from listed_rows join outcomes using (list, member)
group by outcome, person_id, date;

create or replace table schemes (
    scheme smallint,
    name varchar,
    periods integer,
    days_back integer,
    days_ahead integer,
    min_control_periods integer,
    draw integer,
    by_period boolean,
    least_shift integer,
    shifts integer
);
insert into schemes by name select
    0 as scheme,
    'weekly' as name,
    6 as periods,
    41 as days_back,
    0 as days_ahead,
    false as by_period,
    0 as least_shift,
    1 as shifts;

-- sql/inputs/rows.sql
-- One row per row of an input table, under its contract's names.
-- `fault` is null, or the number of the first rule of the contract that the row breaks.
-- `meets` names the code lists whose `where` the row meets.
-- Reads: the user's files.   Given: how each file spells each column, and maybe the only people who are wanted.
create or replace view input.observation as
select
    person_id, start_date, end_date,
    case
        when person_id is null then 0
        when start_date is null then 1
        when end_date is null then 2
        when end_date < start_date then 3
    end::smallint as fault
from (
    select
        read_id(c0::varchar) as person_id,
        read_day(c1::varchar, ['%Y-%m-%d', '%Y%m%d', '%d%b%Y', '%d-%b-%Y', '%d-%B-%Y', '%b-%d-%Y', '%B-%d-%Y']) as start_date,
        read_day(c2::varchar, ['%Y-%m-%d', '%Y%m%d', '%d%b%Y', '%d-%b-%Y', '%d-%B-%Y', '%b-%d-%Y', '%B-%d-%Y']) as end_date
    from read_csv(['observation.csv'], hive_partitioning = false, columns = {c0: 'varchar', c1: 'varchar', c2: 'varchar'}, auto_detect = false, header = false, skip = 1, quote = '"', escape = '"', delim = ',', compression = 'none') as stored
    where true
        and (c0 is not null or coalesce(c0::varchar, c1::varchar, c2::varchar) is not null)
);

-- sql/claims/cohort/people_with_outcomes.sql
-- The id of each row that may be an event. Without time controls, nobody else can enter the study.
-- Reads: coded_rows, list_codes, outcomes.
create or replace view people_with_outcomes as
select person_id
from coded_rows
semi join (select source, code from list_codes semi join outcomes using (list)) using (source, code);

-- sql/claims/cohort/people_rows.sql
-- One row per row of a table of spells, stays or persons that belongs to someone who can enter the study.
-- Reads: that input table, people_with_outcomes.   Given: whether only people with an outcome can enter.
create or replace table observation as
select * from input.observation
where person_id is null or person_id in (from people_with_outcomes);

-- sql/claims/cohort/spells.sql
-- One row per unbroken run of days on which a person is in the data.
-- Spells that overlap or adjoin are joined, as are those with at most max_gap_days between them.
-- With `covers`, they are then cut to the days that every table covers.
-- Reads: observation.   Given: max_gap_days, and any spans of such days.
-- Here: max_gap_days = 0, covered = null.
create or replace table spells as
with reached as (
    select
        person_id, start_date, end_date,
        max(end_date) over (
            partition by person_id order by start_date, end_date
            rows between unbounded preceding and 1 preceding
        ) as reached_before,
        max(end_date) over (partition by person_id) as reached_last
    from observation
    where fault is null
),

openings as (
    from reached where reached_before is null or start_date - reached_before - 1 > 0
)

select
    person_id,
    start_date,
    coalesce(lead(reached_before) over (partition by person_id order by start_date), reached_last) as end_date
from openings;

-- sql/claims/cohort/washed_out.sql
-- One row per event that the washout drops, with the reason. The washout is the washout_days days before
-- the event. Any event in them counts, even one that is itself dropped.
-- Reads: event_days, outcomes, spells.   Given: whether there is an observation table.
-- Here: has_observation = true.
create or replace table washed_out as
with judged as (
    select
        outcome, events.person_id, day,
        case
            when day - lag(day) over (partition by outcome, events.person_id order by day) <= washout_days
                then 'within_washout'
            when true and spells.person_id is null then 'washout_not_observed'
        end as dropped_because
    from (from event_days join outcomes using (outcome) where washout_days > 0) as events
    left join spells
        on spells.person_id = events.person_id
        and spells.start_date <= day - washout_days
        and spells.end_date >= day - 1
)

from judged where dropped_because is not null;

-- sql/claims/cohort/candidates.sql
-- One row per scheme and event that is left after the washout: a person's first such event, or all.
-- So a first event is not a first ever: earlier ones may have been washed out.
-- The window runs from `first_day`, on which the earliest period begins, to `last_day`, which is the index
-- day unless a period lies after it. `shift` moves a control period that is drawn at random.
-- Reads: event_days, washed_out, outcomes, schemes.   Given: seed, and whether any outcome takes all events.
-- Here: seed = 1.
create or replace table candidates as
with events as (
    select
        outcome, person_id, min(day) as index_day,
    from event_days
    anti join washed_out using (outcome, person_id, day)
    join outcomes using (outcome)
    group by outcome, person_id
),

placed as (
    select
        events.*, scheme, days_back, days_ahead,
        case when shifts > 1
            then least_shift + luck(person_id, index_day, 1, shifts)
            else 0
        end as shift
    from events cross join schemes
)

select
    * exclude (days_back, days_ahead),
    index_day - days_back - shift as first_day,
    index_day + days_ahead as last_day
from placed;

-- This study has none.
create or replace view histories as
select null::varchar as person_id, null::integer as index_day where false;

-- This study has none.
create or replace view observed_counts as
select null::bigint as case_id, null::integer as periods, null::boolean as has_hazard_period where false;

-- This study has none.
create or replace view persons as
select null::varchar as person_id, null::integer as birth_date where false;

-- sql/claims/cohort/cases.sql
-- One row per candidate, with the first rule that drops it. Those that no rule drops are the cases.
-- `periods` counts the hazard period and the control periods that the case has.
-- Reads: candidates, schemes, spells, observed_counts, persons, histories.
-- Given: the keys of [inclusion] (null: no rule), whether observation is known, and whether persons
-- has a `where`.
-- Here: has_observation = true, run_in_days = null, counts_days = false, min_age = null, max_age = null, start_date = null, end_date = null, observed_days = null.
create or replace table cases as
select
    candidates.rowid as case_id,
    outcome, scheme, candidates.person_id, candidates.index_day, first_day, last_day, shift,
    coalesce(observed.periods, schemes.periods) as periods,
    case
        -- Usually every day of the window must be observed. With stays, draw or min_control_periods, only the
        -- days of the periods are looked at.
        when not by_period and true and whole_window.person_id is null
            then 'periods_not_observed'
        when by_period and min_control_periods is null and coalesce(observed.periods, 0) < coalesce(draw + 1, schemes.periods)
            then 'periods_not_observed'
        when by_period and has_hazard_period is not true then 'hazard_period_not_observed'
        when by_period and observed.periods - 1 < min_control_periods then 'too_few_periods_observed'
        when candidates.index_day < null then 'before_start_date'
        when candidates.index_day > null then 'after_end_date'
    end as dropped_because
from candidates
join schemes using (scheme)
left join spells as whole_window
    on whole_window.person_id = candidates.person_id
    and whole_window.start_date <= first_day
    and whole_window.end_date >= last_day
left join observed_counts as observed on observed.case_id = candidates.rowid
left join persons on persons.person_id = candidates.person_id
left join histories on histories.person_id = candidates.person_id and histories.index_day = candidates.index_day;

-- sql/claims/cohort/losses.sql
-- For the attrition table: one row per outcome, scheme (null: all) and fate, with its count.
-- The event days that have no fate here came after the person's first eligible event.
-- Reads: event_days, washed_out, cases and, with a cohort, recorded_days.
select outcome, null as scheme, unnest(['rows', 'days']) as fate, unnest([sum(rows), count(*)]) as count
from event_days
group by outcome
union all
select outcome, null, dropped_because, count(*) from washed_out group by all
union all
select outcome, scheme, coalesce(dropped_because, 'included'), count(*) from cases group by all;

-- sql/claims/cohort/controls/windows.sql
-- One row per window to count: a case's, or that of a control, who takes the case's dates and subgroups.
-- A case's `has_...` says whether it has a control of that kind, and so enters that correction.
-- An 'own_event' window is a future case's hazard period at its own event, for weighted_future_cases.
-- Reads: cases, time_controls, future_cases, moved_back, event_days, schemes.
-- Given: the reference groups, self_shift_days.
-- Here: self_shift_days = 365.
create or replace table windows as
with included as not materialized (
    select * exclude (dropped_because) from cases where dropped_because is null
)
select
    5 * case_id as window_id, 'case'::role as role, *,
from included;

-- sql/claims/cohort/table_one.sql
-- For Table 1: one row per outcome, scheme, role, trait and value, with its number of windows.
-- Reads: windows, persons, histories.   Given: each trait's name and column.
with described as (
    select
        outcome, scheme, role,
        count(*) as windows
    from windows
    left join persons using (person_id)
    left join histories using (person_id, index_day)
    where role <> 'own_event'
    group by all
)

-- The trait null counts all the windows. One grouping for each trait would take memory for each.
select outcome, scheme, role::varchar as role, trait, value, sum(windows)::bigint as count
from (
    select
        outcome, scheme, role, windows,
        unnest([null::varchar]) as trait,
        unnest([null::varchar]) as value
    from described
)
group by all;

-- sql/claims/probes/probed_windows.sql
-- One row per subgroup and window that the probes may look at: all the windows of a kind, or a share that is
-- drawn by person where there are more than `most`. The long scan reaches further back for these people.
-- `observed_before` counts the days of its spell that precede the window, and is null without a spell.
-- Reads: windows, spells, event_days.   Given: seed, and the most windows of all cases and of one level.
-- Here: most = 100000, most_of_level = 30000, seed = 1.
create or replace table probed_windows as
with labelled as not materialized (
    select *, 'all' as subgroup from windows where role <> 'own_event'
),

shares as (
    select outcome, scheme, role, subgroup, case when subgroup = 'all' then 100000 else 30000 end / count(*) as share
    from labelled
    group by outcome, scheme, role, subgroup
),

drawn as (
    select
        window_id, subgroup, outcome, scheme, role, person_id, index_day, first_day, last_day, shift, periods,
        hash(hash(person_id::varchar, 1::bigint)) as luck
    from labelled join shares using (outcome, scheme, role, subgroup)
    where luck::double / pow(2, 64) <= share
)

select
    drawn.*,
    first_day - start_date as observed_before,
    role <> 'case' or index_day = first_event as is_first_event
from drawn
left join spells on spells.person_id = drawn.person_id and index_day - 1 between start_date and end_date
left join (select outcome, person_id, min(day) as first_event from event_days group by all) as events
    on events.outcome = drawn.outcome and events.person_id = drawn.person_id;

-- sql/claims/episodes/people.sql
-- One row per person with a window: the days within which a dispensing can matter.
-- Grace, new use and the like look `days_before` further back. Stockpiling needs the whole history, and so
-- does initiation, which looks back from the start of a supply, however long that is.
-- For the probes alone, some people's dispensings matter from the earlier day `probed_from`.
-- Reads: windows, probed_windows.
-- Given: days_before, days_after (for late reversals), and how much further the probes look for a case or a control.
-- Here: for_cases = 392, for_controls = 30, days_before = 100000000, days_after = 0.
create or replace view people as
with reaches as not materialized (
    select person_id, first_day, last_day from windows
),

probed as (
    select person_id, min(first_day - case when role = 'case' then 392 else 30 end) as probed_from
    from probed_windows
    group by person_id
)

select
    person_id,
    first_day - 100000000 as first_day,
    least(first_day, probed_from) - 100000000 as probed_from,
    last_day + 0 as last_day
from reaches left join probed using (person_id);

create or replace table definition_lists (
    definition integer,
    list varchar,
    top_level integer,
    condition varchar,
    worth double
);
insert into definition_lists values
    (0, 'exposures.nsaid', 99, null, null);

-- sql/claims/episodes/scanned_codes.sql
-- One row per value of `code` that the long scan keeps. A blank code is kept too, but only to be counted.
-- Reads: list_codes, definition_lists, plain_codes.   Given: the tables of dispensings.
-- Here: dispensings = ['dispensings'].
create or replace table scanned_codes as
select source, code, bool_or(is_listed) as is_listed
from (
    select source, code, true as is_listed from list_codes semi join definition_lists using (list)
    union all
    select source, spelling, false from plain_codes where is_blank(spelling) and source in (select unnest(['dispensings']::varchar[]))
)
group by all;

-- sql/claims/episodes/shortest_id.sql
-- One row: the bytes of the shortest text id of a person with a window, or 0 if any has unusual characters.
-- Reads: people.
select case when bool_and(regexp_full_match(person_id, '[0-9A-Za-z_/=-]+')) then min(strlen(person_id)) else 0 end
from people;

-- sql/claims/episodes/wanted.sql
-- One row per id that the long scan looks for, in the form that the input has, with the person and the days
-- within which a row can matter. A row with no id meets the last of them, so that it is reported.
-- The two dates are for near_window.sql, and allow for a late reversal.
-- Reads: people or, where a store has numbers in place of the ids, numbered_people.
-- Given: whether the input has numbers although the ids of other tables are text, and whether the rows are to have
-- person_numbers in place of their ids.
create or replace view wanted as
select
    id as _wanted_id, person_id as _wanted_person, first_day as _wanted_from, last_day as _wanted_to,
    probed_from as _wanted_early,
    calendar_date(probed_from) as _wanted_since, calendar_date(last_day + 90) as _wanted_until
from (select *, person_id as id from people)
union all
select null, null, -2000000000, 2000000000, -2000000000, date '0001-01-01', date '9999-12-31';

-- sql/inputs/rows.sql
-- One row per row of an input table, under its contract's names.
-- `fault` is null, or the number of the first rule of the contract that the row breaks.
-- `meets` names the code lists whose `where` the row meets.
-- Reads: the user's files.   Given: how each file spells each column, and maybe the only people who are wanted.
create or replace view input.dispensings as
select
    person_id, date, days_supply, null::integer as end_date, null::double as quantity, null::double as packages, null::double as units_per_day, null::double as dose, 'dispensings' as source, code, meets, _wanted_from, _wanted_to, _wanted_early,
    case
        when person_id is null then 0
        when date is null then 1
        when days_supply is null and not is_blank(stored_days_supply::varchar) then 2
        when days_supply < -1000000 then 3
        when days_supply > 1000000 then 4
    end::smallint as fault
from (
    select
        _wanted_person as person_id, _wanted_from, _wanted_to, _wanted_early,
        read_day(c1::varchar, ['%Y-%m-%d', '%Y%m%d', '%d%b%Y', '%d-%b-%Y', '%d-%B-%Y', '%b-%d-%Y', '%B-%d-%Y']) as date,
        read_whole(c3::varchar, '.') as days_supply,
        c3 as stored_days_supply,
        coalesce(c2::varchar, '') as code,
        null::varchar[] as meets
    from (
        select columns(lambda name: not prefix(lower(name), '_wanted_')), read_id(c0::varchar) as _wanted_match
        from read_csv(['dispensings.csv'], hive_partitioning = false, columns = {c0: 'varchar', c1: 'varchar', c2: 'varchar', c3: 'varchar'}, auto_detect = false, header = false, skip = 1, quote = '"', escape = '"', delim = ',', compression = 'none') as stored
        where true
            and (c0 is not null or coalesce(c0::varchar, c1::varchar, c2::varchar, c3::varchar) is not null)
            and c2::varchar in (select code from scanned_codes where source = 'dispensings')
            and coalesce(read_id(c0::varchar), '') in (select person_id from people union all select '')
    ) as stored
    join wanted on _wanted_id is not distinct from _wanted_match
);

-- sql/claims/episodes/kept_rows.sql
-- The long scan. One row per input row that could affect the result: it has a study code, belongs to a
-- person with a window, and may reach into it. This only saves work: the later stages apply the rules.
-- Rows with a fault, no supply or an implausible date are kept, so that they can be reported.
-- So is a reversal up to 90 days too late to matter, with late_mark(): see late_reversals.sql.
-- An early reversal that states no days may belong to a longer supply, and is spare: see spare_reversals.sql.
-- A sound row that is early enough to matter to the probes alone has probe_mark().
-- Reads: one input table, narrowed to scanned_codes and joined to `wanted` before its cells are read.
-- Given: the least units a day and the longest fixed or default supply of any definition, and how long
-- a row that states no supply is assumed to last. Also whether the cells are text, whether there are
-- both days and units, and whether the join to the codes can skip parts of a file.
-- Joins: as written.
-- Here: latest_date = 39812, longest_supply = 1, earliest_date = (-25201), least_units = 1.0, unstated_supply = 100000000.
copy (
select * exclude (meets, end_date, quantity, packages, units_per_day, dose) from (
select
    source, person_id, date, code, meets, end_date, days_supply, quantity, packages, units_per_day, dose,
    case
        when date > _wanted_to and date <= 39812 then late_mark()
        when fault is null and date >= (-25201) and reaches < _wanted_from then probe_mark()
        else fault
    end::smallint as fault
from (
    select
        *,
        greatest(
            end_date - date + 1,
            abs(days_supply),
            days_of(quantity, packages, least(nullif(units_per_day, 0), 1.0))
        ) as stated,
        date + case when stated > 0 then greatest(stated, 1) else 100000000 end as reaches
    from input.dispensings
    offset 0  -- which keeps DuckDB from parsing a cell again for each test below
)
where case
    when date > _wanted_to and date <= 39812
        then date - 90 <= _wanted_to and is_reversal(days_supply, quantity, packages) and fault is null
    when fault is not null or date < (-25201) then true
    else reaches >= _wanted_early
end

)
) to 'work/rows/dispensings/part-00000.parquet' (format parquet, compression lz4_raw, dictionary_size_limit 4096, write_bloom_filter false);

create or replace table levels (
    definition integer,
    level integer,
    splits_rows boolean,
    min_dose double,
    new_use_days integer,
    recent_days integer,
    marks_episodes boolean
);
insert into levels by name select
    0 as definition,
    0 as level,
    false as splits_rows,
    0 as recent_days,
    true as marks_episodes;

create or replace table scores (definition integer, list varchar, entry varchar, letters integer, score double);

create or replace table definitions (
    definition integer,
    name varchar,
    screen_length integer,
    measure varchar,
    breaks double[],
    supply_days integer,
    default_supply_days integer,
    max_supply_days integer,
    units_per_day double,
    grace_days integer,
    stockpile boolean,
    queues_by_code boolean,
    initiation_days integer,
    needs_dose boolean
);
insert into definitions by name select
    0 as definition,
    'nsaid' as name,
    2 as grace_days,
    true as stockpile,
    false as queues_by_code,
    false as needs_dose;

create or replace view scanned_rows as
from (from read_parquet(['work/rows/dispensings/part-00000.parquet'], hive_partitioning = false) union all by name select null::varchar[] as meets, null::integer as end_date, null::integer as days_supply, null::double as quantity, null::double as packages, null::double as units_per_day, null::double as dose where false);

create or replace view kept_rows as
from scanned_rows where coalesce(fault, 0) >= 0;

-- sql/claims/episodes/kept_codes.sql
-- One row per code among the kept rows, with what the checks need to know of its rows.
-- Reads: kept_rows, scanned_codes.   Given: the least max_supply_days of any definition.
-- Here: max_supply_days = 100000000.
create or replace table kept_codes as
select *
from (
    select
        source, code,
        count(*) as rows,
        count(fault) as faults,
        bool_or(is_reversal(days_supply, quantity, packages)) as has_reversals,
        coalesce(bool_or(0 in (days_supply, quantity, packages)), false) as has_zeros,
        count(usable(abs(days_supply), 100000000)) = count(*) as all_state_days
    from kept_rows
    group by all
)
join scanned_codes using (source, code);

-- sql/claims/episodes/variable_codes.sql
-- One row per definition and code of it, if any of its codes occurs among the kept rows. `top_level` is the
-- highest level that the code counts for. In a screen, `member` says which of its exposures the code belongs
-- to, and each of them needs a kept row. The other codes are there for the probes, which look further back.
-- A stockpiled supply waits for those with the same `queue`.
-- `drug` is what the measure 'drugs' counts once: a code, or a condition.
-- Reads: definitions, definition_lists, list_codes, kept_codes.
create or replace table variable_codes as
select
    definition, source, code, where_of,
    case when screen_length is not null then left(plain_code, screen_length) else '' end as member,
    case when measure = 'drugs' then coalesce(condition, plain_code) else '' end as drug,
    min(case when queues_by_code then plain_code else '' end) as queue,
    max(top_level) as top_level
from definitions
join definition_lists using (definition)
join list_codes using (list)
left join (select source, code, true as is_kept from kept_codes) using (source, code)
where (screen_length is null and measure is distinct from 'drugs') or not is_blank(plain_code)
group by definition, source, code, where_of, member, drug
qualify bool_or(bool_or(is_kept)) over (partition by definition, member);

-- sql/claims/episodes/variables.sql
-- One row per variable: an exposure, each exposure of a screen, or a covariate.
-- Reads: definitions, variable_codes.
create or replace table variables as
select (row_number() over (order by definition, member) - 1)::integer as variable, *
from (
    select *, '' as member from definitions where screen_length is null
    union all by name
    select distinct definitions.*, member from definitions join variable_codes using (definition)
    where screen_length is not null
);

-- sql/claims/episodes/tracks.sql
-- One row per track: a set of dispensings whose covered days are counted together. A yes-or-no variable is
-- one track. A variable with levels has one for each level and all above it, so that a period's level is
-- the number of its tracks that expose it. The measure 'drugs' has one for each drug, worth its `score`.
-- `shares_queue` says that a track's stockpiled supplies are not simply one queue of its own.
-- Reads: variables, levels, variable_codes, definition_lists, scores, code_matches, plain_codes.
create or replace table tracks as
with scored as (
    select definition, plain_code as drug, arg_max(score, (letters, score)) as score  -- of the longest entry
    from scores join code_matches using (list, entry) join plain_codes using (source, spelling)
    where not is_exclusion
    group by all
)

select
    (row_number() over (order by variable, level, drug) - 1)::integer as track,
    variable, definition, member, level, drug, measure, min_dose, new_use_days, marks_episodes,
    grace_days + recent_days as grace_days,
    queues_by_code or (stockpile and level > 0 and splits_rows) as shares_queue,
    case when definition in (select definition from scores) then coalesce(score, 0) else coalesce(worth, 1) end as score
from variables
join levels using (definition)
join (select distinct definition, member, drug from variable_codes) using (definition, member)
left join scored using (definition, drug)
left join (select definition, condition as drug, worth from definition_lists) using (definition, drug);

-- sql/claims/episodes/track_codes.sql
-- One row per track and code, with all that turns a row of that code into days of supply.
-- A code of a lower level is listed, but not as the track's own, where it can delay a stockpiled supply
-- or spoil an initiation.
-- Reads: tracks, variable_codes, definitions, sources.
create or replace table track_codes as
select
    track, source, code, where_of, top_level >= level as is_own, min_dose,
    tracks.measure, tracks.grace_days, stockpile, shares_queue, queue, initiation_days,
    supply_days, default_supply_days, max_supply_days, ends_may_be_imputed,
    -- Where rows give their own units a day, 1 is not assumed for those that do not.
    coalesce(definitions.units_per_day, case when not has_units then 1 end) as usual_units
from tracks
join variable_codes using (definition, member, drug)
join definitions using (definition)
join sources using (source)
where top_level >= level or shares_queue or initiation_days is not null;

create or replace table models (model integer, definition integer, slot integer, weight integer, is_screened boolean);
insert into models values
    (0, 0, 0, 1, false);

-- sql/claims/counts/analysis_variables.sql
-- One row per analysis and variable in it. `exposure` numbers the analyses: one for each exposure, contrast
-- and interaction, or for each member of a screen in them. Slot 0 is the exposure and the others are the
-- covariates. Where several exposures share slot 0, they weigh 1, 2, 4 and 8, so that the sum tells them apart.
-- Reads: models, variables.
create or replace table analysis_variables as
with analyses as (
    select (row_number() over (order by model, member) - 1)::integer as exposure, model, member
    from (
        select distinct model, member
        from models join variables using (definition)
        where is_screened or (slot = 0 and model not in (select model from models where is_screened))
    )
)

select exposure, model, analyses.member, slot, weight, variable, initiation_days
from analyses
join models using (model)
join variables using (definition)
where not is_screened or variables.member = analyses.member;

create or replace table grids (
    grid integer,
    scheme smallint,
    lag_days integer,
    length integer,
    first_period integer,
    origin integer,
    periods integer,
    days_needed integer
);
insert into grids by name select
    0 as grid,
    0 as scheme,
    0 as lag_days,
    7 as length,
    0 as first_period,
    0 as origin,
    6 as periods,
    0 as days_needed;

-- sql/claims/episodes/needs.sql
-- For the checks: one row per code of an exposure or a covariate, and way of finding its supply.
-- Reads: definitions, definition_lists, list_codes, sources.
create or replace table needs as
select distinct
    source, code, where_of, supply_days, default_supply_days, max_supply_days, ends_may_be_imputed, needs_dose,
    coalesce(units_per_day, case when not has_units then 1 end) as usual_units
from definitions
join definition_lists using (definition)
join list_codes using (list)
join sources using (source);

-- This study has none.
create or replace view excluded as
select null::bigint as window_id, null::integer as exposure, null::varchar as excluded_because where false;

create or replace view readable as
from (from read_parquet(['work/rows/dispensings/part-00000.parquet'], hive_partitioning = false) union all by name select null::varchar[] as meets, null::integer as end_date, null::integer as days_supply, null::double as quantity, null::double as packages, null::double as units_per_day, null::double as dose where false) where fault is null;

-- sql/claims/episodes/reversals.sql
-- One row per row that a reversal could concern, with its `fate`. A reversal cancels the latest dispensing
-- that still stands, is dated at most reversal_days before it, and equals it but for the signs.
-- Of equal dispensings on one day, it cancels that of the lowest dose.
-- A size that a reversal leaves blank or 0 is taken from the latest dispensing that has its other sizes.
-- Reads: readable, sources.   Given: the tables whose amounts are summed instead.
-- Here: netted = [].
create or replace table reversals as
with reversed as (
    select distinct source, person_id, case when reversal_days = 0 then date end as only_day
    from readable join sources using (source)
    where is_reversal(days_supply, quantity, packages)
),

concerned as (
    select
        readable.*, reversal_days,
        is_reversal(days_supply, quantity, packages) as reverses,
        (readable.source, readable.person_id, plain_code(code, is_exact)) as drug,
        {
            days: abs(days_supply), quantity: abs(quantity), packages: abs(packages),
            end_date: case when reversal_days = 0 then end_date end
        } as stated
    from readable
    semi join reversed
        on reversed.source = readable.source
        and reversed.person_id = readable.person_id
        and date >= coalesce(only_day, -2000000000)
        and date <= coalesce(only_day, 2000000000)
    join sources on sources.source = readable.source
),

completed as (
    select
        reversal.drug, reversal.date, reversal.stated, true as reverses,
        arg_max(twin.stated, (twin.stated is not distinct from reversal.stated, twin.date, twin.stated)) as size
    from (select distinct drug, date, stated, reversal_days from concerned where reverses) as reversal
    join concerned as twin on twin.drug = reversal.drug and not twin.reverses
    where reversal.date - twin.date between 0 and reversal.reversal_days
        and (coalesce(reversal.stated.days, 0) = 0 or reversal.stated.days = twin.stated.days)
        and (coalesce(reversal.stated.quantity, 0) = 0 or reversal.stated.quantity = twin.stated.quantity)
        and (coalesce(reversal.stated.packages, 0) = 0 or reversal.stated.packages = twin.stated.packages)
        and coalesce(reversal.stated.end_date, reversal.date) in (reversal.date, twin.stated.end_date)
    group by all
),

sized as (
    select * exclude (drug, stated, size), (drug, coalesce(size, stated)) as likeness
    from concerned left join completed using (drug, date, stated, reverses)
),

-- Equal rows pile up, and a reversal takes the top one off. The two then have the same height.
piled as (
    select
        *,
        row_number() over in_order as turn,
        sum(case when reverses then -1 else 1 end) over in_order + reverses::integer as height
    from sized
    window in_order as (
        partition by likeness order by date, reverses, dose desc nulls first, end_date, units_per_day, meets
        rows unbounded preceding
    )
)

select
    * exclude (reversal_days, reverses, likeness, turn, height),
    case
        when reverses and date - lag(date) over pile <= reversal_days then 'cancels'
        when reverses then 'has nothing to cancel'
        when lead(date) over pile - date <= reversal_days then 'is cancelled'
        else 'stands'
    end as fate
from piled
window pile as (partition by likeness, height order by turn);

-- sql/claims/episodes/standing.sql
-- One row per row that stands: it is no reversal, and no reversal cancels it.
-- `reversals` has every row of the person's days that a reversal concerns. Those that stand come back below.
-- Reads: readable, reversals, and maybe netted.   Given: the tables whose amounts are summed instead.
-- Here: netted = [].
create or replace view standing as
select * from readable anti join reversals using (source, person_id, date)
union all
select * exclude (fate) from reversals where fate = 'stands';

-- sql/claims/episodes/supplies.sql
-- One row per dispensing and track, with its days of supply: the first value below that is not null.
-- A row with none has already failed the run, or been quarantined: see unsupplied_rows.sql.
-- A supply of s days that starts on day d covers the days d to d + s - 1.
-- `counts` is false for a row of a lower level than the track's.
-- Reads: standing, track_codes.
create or replace view supplies as
select
    person_id, track, date, dose, measure, grace_days, stockpile, shares_queue, initiation_days,
    is_own and (min_dose is null or dose >= min_dose) as counts,
coalesce(
        supply_days,
        -- An OMOP row that ends on the day it starts often had no end, so it gives way to any other supply.
        case when not (ends_may_be_imputed and end_date = date) then usable(end_date - date + 1, max_supply_days) end,
        usable(abs(days_supply), max_supply_days),
        usable(days_of(quantity, packages, coalesce(nullif(units_per_day, 0), usual_units)), max_supply_days),
        default_supply_days,
        case when end_date = date then 1 end
    ) as supply
from standing
join track_codes using (source, code)
where where_of is null or list_contains(meets, where_of);

-- This study does not need this stage.
create or replace view starts as
from supplies;

-- sql/claims/episodes/queued.sql
-- One row per stockpiled supply, with the day on which its turn comes: its own date or, if later, the day
-- after the earlier supplies run out. All levels of a drug wait in one queue, and of those dispensed on
-- one day the highest is taken first. Grace is no part of a supply, and delays nothing.
-- With "same_code", each code has a queue of its own.
-- So with 14 days dispensed on day 0 and again on day 5, the second supply has its turn on day 14.
-- Reads: starts.   Given: whether any track shares a queue, has one for each code, or is summed as a dose.
create or replace view queued as
with running as (
    select
        *,
        sum(supply) over (
            partition by person_id, track
            order by date
            rows unbounded preceding
        )::bigint - supply as earlier_supply
    from starts
    where stockpile
),

-- The earlier supplies run out at the latest of: each earlier date, plus all that was dispensed since.
stocked as (
    select
        *,
        earlier_supply - 1 + max(date - earlier_supply) over (
            partition by person_id, track order by earlier_supply
            rows between unbounded preceding and 1 preceding
        ) as runs_out
    from running
)

select * exclude (earlier_supply), greatest(date, runs_out + 1) as first_day from stocked;

-- sql/claims/episodes/covered.sql
-- One row per supply that covers days which no earlier one does: those days, with the grace.
-- So the pieces of a track never overlap. `days_free` counts the uncovered days before a piece: a piece
-- opens an episode if that is above 0, or null as there is nothing before it.
-- Reads: starts, queued.   Given: whether any track is stockpiled, any is not, and any shares a queue.
-- Here: overlaps = false.
create or replace view covered as
with extended as (
    -- A track that has its queue to itself is in order already.
    select
        person_id, track, first_day,
        first_day + supply - 1 + grace_days as last_day,
        runs_out + grace_days as covered_before
    from queued
    where not shares_queue and counts
)
select
    person_id, track,
    greatest(first_day, covered_before + 1) as first_day,
    last_day,
    first_day - covered_before - 1 as days_free
from extended
where covered_before is null or last_day > covered_before;

-- This study does not need this stage.
create or replace view pieces as
from covered;

-- sql/claims/counts/spans.sql
-- One row per piece, window and grid that it reaches into. `near` and `far` are the piece's last and first
-- day within the grid, as days before the grid's latest day. So day n lies in the grid's period n // length.
-- Where a person can have any number of events, time is cut into blocks, so that a piece is not compared with all
-- their windows. A window lies in the block of its last day, and a piece in each block whose windows it could reach.
-- Reads: pieces of covered days, or amounts; windows; grids.
-- Given: whether each window names the `own_track` that it needs, and whether people repeat.
create or replace view covered_spans as
select * from (
    select
        window_id, outcome, scheme, role, track, grid, first_period, length, days_needed, 1 as amount,
        index_day - lag_days - origin - case when first_period > 0 then shift else 0 end as latest_day,
        greatest(latest_day - pieces.last_day, 0)::integer as near,
        least(latest_day - pieces.first_day, grids.periods * length - 1)::integer as far
    from pieces as pieces
    join windows
        on windows.person_id = pieces.person_id
        and pieces.first_day <= windows.last_day
        and pieces.last_day >= windows.first_day
    join grids using (scheme)
)
-- That is, near <= far. DuckDB would move so plain a test into the join, and then work both out twice.
where (far - near + length) // length > 0;

-- sql/claims/counts/exposed_periods.sql
-- One row per run of consecutive exposed periods, per window and track. Period 0 is the hazard period.
-- With `days_needed` of 0, a period is exposed if its last day is covered. Otherwise it needs that many
-- covered days: 1 under the rule "any", and half its length, rounded up, under "half".
-- Reads: covered_spans.   Given: whether any grid has such a rule.
-- Joins: as written.
-- Here: sums_days = false.
create or replace table exposed_periods as
with covered_days as not materialized (
    from covered_spans
),

-- A period that is covered in part is judged on all its pieces together.
ends as (
    select *, near // length as nth, least(far, (nth + 1) * length - 1) - near + 1 as days
    from covered_days where false and days_needed > 0
    union all
    select *, far // length as nth, far % length + 1 as days
    from covered_days where false and days_needed > 0 and far // length > near // length
),

-- Period n ends n * length days back. So `first` rounds up, to the nearest period whose last day is covered.
runs as (
    select
        window_id, outcome, scheme, role, track, grid, first_period,
        (near + length - 1) // length as first,
        case when days_needed = 0 then far // length else (far + 1) // length - 1 end as last
    from covered_days
    union all
    select window_id, outcome, scheme, role, track, grid, first_period, nth, nth
    from ends
    where days < length
    group by window_id, outcome, scheme, role, track, grid, first_period, nth, days_needed
    having sum(days) >= days_needed
)

select window_id, outcome, scheme, role, track, grid, first_period + first as period, last - first + 1 as periods
from runs
where first <= last;

-- sql/claims/counts/variable_runs.sql
-- One row per window, variable and run of periods, with the `value` that the run adds to the variable.
-- The runs with `is_any_use` never overlap, and together are the periods in which the variable is not 0.
-- Reads: exposed_periods, tracks, measures.
create or replace view variable_runs as
select window_id, outcome, scheme, role, variable, grid, period, periods, 1::double as value, level = 0 as is_any_use
from exposed_periods join tracks using (track)
where measure is null;

-- This study does not need this stage.
create or replace view observed_runs as
from variable_runs;

-- sql/claims/counts/analysed_runs.sql
-- One row per run and analysis that it belongs to, unless the window is excluded from that analysis.
-- Reads: observed_runs, analysis_variables, excluded.
create or replace view analysed_runs as
select observed_runs.* exclude (value), exposure, model, slot, weight * value as value
from observed_runs
join analysis_variables using (variable)
anti join excluded using (window_id, exposure);

-- sql/claims/counts/exposed_runs.sql
-- One row per window, analysis and run of exposed periods. In a contrast or an interaction, a period is exposed
-- if any member exposes it.
-- Reads: analysed_runs, state_runs, mixed_windows, windows, analysis_variables.
-- Given: how many models are single exposures.
-- Here: exposures = 1.
create or replace view exposed_runs as
select window_id, exposure, outcome, scheme, role, period, periods
from analysed_runs
where slot = 0 and is_any_use and model < 1;

-- sql/claims/counts/period_counts.sql
-- The summaries. One row per window and analysis with an exposed period, or with a covariate that is not 0:
-- whether the hazard period is `exposed`, and how many of the window's `periods` are, that one included.
-- Reads: exposed_runs, mixed_windows, windows.
with runs_or_none as not materialized (
    select window_id, exposure, period, periods from exposed_runs
),

counted as (
    select window_id, exposure, coalesce(min(period) = 0, false) as exposed, sum(periods)::integer as exposed_periods
    from runs_or_none
    group by window_id, exposure
)

select exposure, windows.* exclude (case_id, first_day, last_day, shift), exposed, exposed_periods
from counted
join windows using (window_id)
where role <> 'own_event';

-- sql/claims/counts/prevalence.sql
-- One row per change in the number of windows that are exposed, or observed, from one shown period to the
-- next one back. Every `stride`th period is shown, so that the cost does not grow with their number.
-- A null exposure stands for all analyses.
-- Reads: exposed_runs, schemes and, where windows differ in their periods, window_periods and excluded.
-- Given: each scheme's stride.
-- Here: strides = [1].
copy (
with runs as not materialized (
    select exposure, outcome, scheme, role, period, periods, 1 as exposed, 0 as observed from exposed_runs
),

totals as (
    select
        exposure, outcome, scheme, role, period, period + periods as past,
        sum(exposed)::bigint as exposed, sum(observed)::bigint as observed
    from runs
    where role <> 'own_event'
    group by all
)

select exposure, outcome, scheme, role::varchar as role, (edge + stride - 1) // stride as shown,
    sum(sign * exposed)::bigint as exposed, sum(sign * observed)::bigint as observed
from (select *, unnest([period, past]) as edge, unnest([1, -1]) as sign from totals)
join (select scheme, [1][scheme + 1] as stride from schemes) using (scheme)
group by all
) to 'work/shard-00000-prevalence.parquet' (format parquet, compression lz4_raw, dictionary_size_limit 4096, write_bloom_filter false);

-- sql/claims/counts/included_cases.sql
-- The results' `cases`: one row per case and scheme that at least one analysis includes.
-- Reads: windows, excluded, analysis_variables.
select outcome, scheme, person_id, index_day
from windows
anti join (
    select window_id from excluded
    group by window_id
    having count(*) = (select count(distinct exposure) from analysis_variables)
) using (window_id)
where role = 'case';

-- sql/claims/counts/window_counts.sql
-- One row per kind of window, with how many there are: the never exposed are counted only here.
-- Rows with an `exposure` count the windows that are excluded from that analysis.
-- Reads: windows, excluded.
with kinds as not materialized (
    select * exclude (case_id, person_id, index_day, first_day, last_day, shift) from windows where role <> 'own_event'
)

select null::integer as exposure, null::varchar as excluded_because, * exclude (window_id), count(*) as count
from kinds
group by all
union all by name
select * exclude (window_id), count(*) as count from excluded join kinds using (window_id) group by all;

