package redisstore

import (
	"strings"

	"github.com/larder-go/larder/store"
)

// A message is a line of words: the version, the sender, the kind, the
// namespace and one or more names. The last two are escaped.
const (
	messageVersion = "1"

	keysChanged = "keys"
	tagsChanged = "tags"
	allChanged  = "clear"
)

// messageStart returns a message without its names, which the script adds.
func (s *Store) messageStart(kind, namespace string) string {
	return messageVersion + " " + *s.sender.Load() + " " + kind + " " + escape(namespace)
}

// parseMessage reports a message that it cannot read as a lost change.
func parseMessage(text string) (change store.Change, sender string) {
	lost := store.Change{Lost: true}
	words := strings.Split(text, " ")
	if len(words) < 5 || words[0] != messageVersion {
		return lost, ""
	}
	for i, word := range words {
		var err error
		if words[i], err = unescape(word); err != nil {
			return lost, ""
		}
	}
	change.Namespace = words[3]
	switch words[2] {
	case keysChanged:
		change.Keys = words[4:]
	case tagsChanged:
		change.Tags = words[4:]
	case allChanged:
		change.Cleared = true
	default:
		return lost, ""
	}
	return change, words[1]
}
