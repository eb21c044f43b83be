-- One row per stored case and scheme, with its index date as a day number again.
select
    outcome,
    scheme,
    case
        when typeof(index_date) = 'DATE' then index_date::varchar::date - date '1970-01-01'
        else index_date::varchar::integer
    end as index_day
from {{ cases }}
where {{ condition }}
order by all
