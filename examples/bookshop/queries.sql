-- name: GetAuthor :one
SELECT * FROM authors WHERE id = ?;

-- name: ListBooks :many
SELECT * FROM books WHERE author_id = ? AND year >= sqlc.arg(since) ORDER BY year, id;

-- name: CountBooks :one
SELECT count(*) FROM books;

-- name: SearchBooks :many
SELECT * FROM books WHERE title LIKE sqlc.arg(pattern) ORDER BY id;

-- name: CreateAuthor :exec
INSERT INTO authors (id, name, bio) VALUES (?, ?, ?);

-- name: RenameAuthor :execrows
UPDATE authors SET name = ? WHERE id = ?;

-- name: CreateBook :one
INSERT INTO books (author_id, title, year) VALUES (?, ?, ?) RETURNING *;

-- name: DeleteBooksOf :exec
DELETE FROM books WHERE author_id IN (sqlc.slice(author_ids));
