-- One row per pair of tables in which ids differ only by leading zeros or by letter case.
-- Where one file holds both spellings, they are taken to be two people.
-- Reads: the first rows of each file.
with ids as (
    {% for name, rows in samples %}
    select distinct {{ name | bind }} as input, {{ loop.index }} as file, person_id::varchar as id
    from (select person_id from {{ rows }} limit $most)
    {{ "union all" if not loop.last }}
    {% endfor %}
),

loose as (
    select *, upper(ltrim(id, '0')) as loose_id from ids where id is not null
),

alike as (
    select list_sort(list(distinct input)) as inputs, count(distinct upper(id)) > 1 as by_zeros
    from loose
    where loose_id in (select loose_id from loose group by loose_id having min(hash(id)) <> max(hash(id)))
    group by loose_id
    having count(distinct id) > 1 and count(distinct file) = count(*)
)

select distinct inputs, by_zeros from alike order by all
