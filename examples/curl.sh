#!/bin/sh
# Reality Sim from any language: an image, what is in it, placed objects, a path and a localizer.
#
#   realitysim demo
#   sh curl.sh [URL [VENUE]]
#
# It writes view.jpg, percepts.json, staged.json and path.zip into the current folder, and sends
# REALITYSIM_TOKEN if that is set. It needs curl 7.76 or newer.
set -eu

url=${1:-http://127.0.0.1:8000}
url=${url%/}/v1
# Any name is safe in a URL once each of its bytes is percent-encoded.
venue=$url/venues/$(printf %s "${2:-demo}" | od -An -v -tx1 | tr -d '\n' | tr -s ' ' %)

# call FILE ARGUMENTS: the reply goes to FILE. If it is an error, its `detail` names the cause.
call() {
    file=$1
    shift
    [ -z "${REALITYSIM_TOKEN:-}" ] || set -- --oauth2-bearer "$REALITYSIM_TOKEN" "$@"
    curl --silent --show-error --fail-with-body --noproxy localhost,127.0.0.1,::1 \
        --output "$scratch/reply" "$@" || {
        [ ! -f "$scratch/reply" ] || cat "$scratch/reply" >&2
        exit 1
    }
    mv "$scratch/reply" "$file"
}
json='Content-Type: application/json'
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

echo '== The image at a pose, and the headers that describe it'
call view.jpg --dump-header "$scratch/headers" "$venue/image?x=-0.8&y=-0.9&yaw=0.9&format=jpeg"
grep -i '^x-realitysim-' "$scratch/headers"

echo '== What the vision stack sees in it: percepts.json'
call percepts.json --data-binary @view.jpg "$url/detect"

echo '== With a ball placed: the image in base64 and its true labels, in staged.json'
call staged.json "$venue/image" --header "$json" --data '
    {"x": -0.8, "y": -0.9, "yaw": 0.9, "objects": [{"label": "ball", "x": 0, "y": 0}]}'

echo '== The images along a path: path.zip'
call path.zip "$venue/path" --header "$json" --data '
    {"poses": [{"x": -0.8, "y": -0.9, "yaw": 0.9}, {"x": -0.7, "y": -0.8, "yaw": 0.8}]}'

echo '== A localizer that starts 20 cm off, after it has seen view.jpg'
call "$scratch/new" "$venue/localizers" --header "$json" --data '
    {"start": {"x": -1.0, "y": -0.9, "yaw": 0.9}}'
localizer=$url/localizers/$(sed 's/.*"id":"\([^"]*\)".*/\1/' "$scratch/new")
call "$scratch/estimate" --data-binary @view.jpg "$localizer/frames"
call "$scratch/ended" --request DELETE "$localizer"
grep -o '"pose":{[^}]*}' "$scratch/estimate"
