-- One row per row of a piece of an input file, ordered by code, so that a study reads only its own codes.
-- It has the file's own columns, then the values that had to be parsed, and `_row`, its place in the file.
-- In a table of dispensings with text ids, `_person` stands for the id.
-- Rows are sorted by the rank of their code, which takes half as long as sorting them with its text.
-- Reads: the piece, and the few ids whose number does not follow from them.
-- Given: how the file spells each column, and the codes of the piece in order.
select * exclude (_rank){% if code %}, ($codes::varchar[])[_rank] as {{ code_column }}{% endif %}

from (
    select
        {% for column in columns %}
        {{ column }},
        {% endfor %}
        {% if id_column %}
        coalesce({{ "_exception" if exceptions else "null" }}, number_of({{ id_column }})) as _person,
        {% endif %}
        _row,
        {{ "_rank" if code else "null as _rank" }}
    from {{ reader }} as stored
    {% if code %}
    join (select _ranked, _rank::integer as _rank from unnest($codes::varchar[]) with ordinality as codes(_ranked, _rank))
        on _ranked = {{ code }}
    {% endif %}
    {% if id_column and exceptions %}
    left join (select written as _written, person as _exception from {{ exceptions }}) on _written = {{ id_column }}
    {% endif %}
    {% if is_not_empty %}
    where {{ is_not_empty }}
    {% endif %}
    {% if code %}
    order by _rank
    {% endif %}
)
